"""The part of a grid of pixels that a panel shows."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Window:
    """The pixel edges of the part of a grid that is shown."""

    bottom: float
    top: float
    left: float
    right: float

    @staticmethod
    def whole(shape: tuple[int, int]) -> "Window":
        return Window(-0.5, shape[0] - 0.5, -0.5, shape[1] - 0.5)

    @staticmethod
    def about(row: float, col: float, width: float) -> "Window":
        return Window(row - width / 2, row + width / 2, col - width / 2, col + width / 2)

    @staticmethod
    def around(rows: np.ndarray, cols: np.ndarray) -> "Window":
        """The least that holds those pixels."""
        return Window(rows.min() - 0.5, rows.max() + 0.5, cols.min() - 0.5, cols.max() + 0.5)

    @property
    def centre(self) -> tuple[float, float]:
        return (self.bottom + self.top) / 2, (self.left + self.right) / 2

    @property
    def size(self) -> tuple[float, float]:
        return self.top - self.bottom, self.right - self.left

    def holds(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return (rows > self.bottom) & (rows < self.top) & (cols > self.left) & (cols < self.right)

    def roomy(self) -> "Window":
        """A narrow map gets a border, so that its titles and its colour bar have room."""
        (row, col), (height, width) = self.centre, self.size
        up, across = max(height, 0.4 * width) / 2, max(width, 0.9 * height) / 2
        return Window(row - up, row + up, col - across, col + across)
