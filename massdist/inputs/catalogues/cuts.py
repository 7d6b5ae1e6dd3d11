"""One entry of `input.select`."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

_OPEN = {None: None, "inf": math.inf, "-inf": -math.inf}


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") and not hasattr(value, "__len__") else value


@dataclass(frozen=True)
class Cut:
    """Keeps the rows whose value is one of `choices`; or, with none, lies from `low` to `high`."""

    column: str
    choices: tuple[float | str, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, column: str, value: Any) -> "Cut":
        listed = isinstance(value, dict) and list(value) == ["in"]
        value = value["in"] if listed else value
        value = value.tolist() if hasattr(value, "tolist") else value
        values = [*map(_plain, value)] if isinstance(value, list | tuple) else [value]
        ends = [_OPEN.get(v, v) if v is None or isinstance(v, str) else v for v in values]
        if (
            not listed
            and len(ends) == 2
            and all(v is None or type(v) in (int, float) for v in ends)
        ):
            low, high = (
                sign * math.inf if v is None else float(v)
                for sign, v in zip((-1, 1), ends, strict=True)
            )
            if not low <= high:
                raise ValueError(f"the range of {column} runs backwards; write it as [low, high]")
            return cls(column, (), low, high)
        numbers = all(isinstance(v, Real) and math.isfinite(v) for v in values)
        if not values or not (numbers or all(isinstance(v, str) for v in values)):
            raise ValueError(
                f"{column} needs a number, text, true, false, [low, high] or a list of choices"
            )
        return cls(column, tuple(values))

    @property
    def written(self) -> Any:
        """As plain JSON, which has no infinity."""
        if not self.choices:
            return tuple(end if math.isfinite(end) else str(end) for end in (self.low, self.high))
        return self.choices[0] if len(self.choices) == 1 else {"in": list(self.choices)}

    @property
    def marks(self) -> tuple[float, ...]:
        """The numbers that a row's value is compared with."""
        return tuple(map(float, self.choices or (self.low, self.high)))

    @property
    def is_text(self) -> bool:
        return bool(self.choices) and isinstance(self.choices[0], str)

    @property
    def failure(self) -> str:
        if not self.choices:
            return f"{self.column} outside [{self.low:g}, {self.high:g}]"
        return f"{self.column} not {' or '.join(map(str, self.choices))}"
