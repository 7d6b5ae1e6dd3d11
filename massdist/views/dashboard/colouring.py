"""Which layer the sky shows, and in what colours."""

from collections.abc import Callable

import numpy as np
from bokeh.models import LinearColorMapper, NumericInput

from massdist.sky.healpix import Floats
from massdist.views.dashboard.address import Address
from massdist.views.dashboard.holdings import Holdings
from massdist.views.figures import images

STRETCHES: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda share: share,
    "sqrt": np.sqrt,
    "asinh": lambda share: np.arcsinh(10 * share) / np.arcsinh(10),
}


def palette(layer: str, stretch: str) -> list[str]:
    """A signed map is stretched outwards from zero."""
    model, share = images.scale_of(layer), np.linspace(0, 1, 255)
    if model in images.SIGNED:
        share = (1 + np.sign(2 * share - 1) * STRETCHES[stretch](np.abs(2 * share - 1))) / 2
    else:
        share = STRETCHES[stretch](share)
    return [f"#{bytes(rgba[:3]).hex()}" for rgba in images.colours(model)(share, bytes=True)]


class Colouring:
    """`changed` is called when another layer is chosen."""

    def __init__(self, address: Address, held: Holdings, changed: Callable[[], None]) -> None:
        self._held, self._changed = held, changed
        self.mapper = LinearColorMapper(nan_color="#0000")
        self._layer = address.select("layer", "Layer", held.layers, self._change_layer)
        stretches = {name: name for name in STRETCHES}
        self._stretch = address.select("stretch", "Stretch", stretches, self._colour)
        self._limits = [
            address.bind(
                name,
                NumericInput(title=title, mode="float", width=80, value=address.number(name)),
                self._colour,
            )
            for name, title in (("low", "From"), ("high", "To"))
        ]
        self.widgets = [self._layer, self._stretch, *self._limits]
        self._colour()

    @property
    def layer(self) -> str:
        return self._layer.value

    def _change_layer(self) -> None:
        for limit in self._limits:
            limit.value = None
        self._colour()
        self._changed()

    def _colour(self) -> None:
        usual = self._held.limits(self.layer)
        for limit, value in zip(self._limits, usual, strict=True):
            limit.placeholder = f"{value:.3g}"
        low, high = (
            own if limit.value is None else limit.value
            for limit, own in zip(self._limits, usual, strict=True)
        )
        low, high = (low, high) if low < high else usual
        self.mapper.update(palette=palette(self.layer, self._stretch.value), low=low, high=high)
