"""The kinds of value that settings take."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

MOST_THRESHOLDS = 500


def listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float | str) else value


def _expanded(value: Any) -> Any:
    """A list from `{start, stop, step}`. Like Python's `range`, it stops short of `stop`."""
    if not isinstance(value, dict):
        return listed(value)
    numbers: list[Any] = [value.get(name) for name in ("start", "stop", "step")]
    if len(value) != 3 or not all(type(n) in (int, float) and abs(n) < 1e9 for n in numbers):
        raise ValueError("a range needs three numbers, as in {start = 2, stop = 8, step = 0.25}")
    start, stop, step = map(float, numbers)
    if step <= 0 or not 0 < (stop - start) / step <= MOST_THRESHOLDS:
        raise ValueError(
            f"a range must rise from start to stop, in 1 to {MOST_THRESHOLDS} positive steps"
        )
    return [round(start + n * step, 12) for n in range(math.ceil((stop - start) / step - 1e-9))]


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(values)))


def _edges(value: Any) -> Any:
    """A range of edges includes its `stop`."""
    return [*_expanded(value), value["stop"]] if isinstance(value, dict) else value


def _strictly_rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if values != _rising(values):
        raise ValueError("edges must rise")
    return values


def stepped(start: float, stop: float, step: float) -> tuple[float, ...]:
    return tuple(_expanded({"start": start, "stop": stop, "step": step}))


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
_SOME = Field(min_length=1, max_length=MOST_THRESHOLDS)
Thresholds = Annotated[
    tuple[Positive, ...], _SOME, BeforeValidator(_expanded), AfterValidator(_rising)
]
_AS_LIST = (BeforeValidator(listed), AfterValidator(_rising))
Decibels = Annotated[tuple[Annotated[Number, Field(ge=-60, le=120)], ...], *_AS_LIST]
Densities = Annotated[tuple[Annotated[Number, Field(ge=1e-6, le=1e9)], ...], *_AS_LIST]
Confidences = Annotated[tuple[Annotated[Number, Field(gt=0, lt=1)], ...], _SOME, *_AS_LIST]
Methods = Annotated[tuple[Literal["hpd", "bootstrap", "field"], ...], *_AS_LIST]
Edges = Annotated[
    tuple[Number, ...],
    Field(min_length=2, max_length=MOST_THRESHOLDS + 1),
    BeforeValidator(_edges),
    AfterValidator(_strictly_rising),
]
MeasureNames = Annotated[
    tuple[Literal["peaks", "minima", "pdf", "l1", "minkowski"], ...], _SOME, *_AS_LIST
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
