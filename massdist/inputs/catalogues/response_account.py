"""What is said of a catalogue's response: where it came from, and any reason to doubt it."""

from collections.abc import Iterator, Mapping

from massdist.errors import Advice
from massdist.inputs.catalogues.catalogue import COPIES_HELD, COPIES_KEPT, Catalogue
from massdist.inputs.catalogues.response import RESPONSE_ROLES, STEPS, Response, measured_response
from massdist.inputs.catalogues.steps import UNSHEARED, name_at, step_in
from massdist.inputs.settings import InputSettings

NOISY = 0.05  # a response's error, as a share of it


def response_notes(catalogue: Catalogue, response: Response | None) -> Iterator[str]:
    if response and response.is_likely:
        along = "both axes" if len(response.axes) > 1 else f"e{response.axes[0]} alone"
        place = catalogue.copies.place or "the other files"
        yield f"Response: {response.value:.4f}, along {along}, from the sheared copies in {place}."


def noise_warnings(response: Response, whose: str) -> Iterator[str]:
    if response.error > NOISY * response.value:
        yield (
            f"{whose} response of {response.value:.3f} is uncertain by about {response.error:.2g}, "
            "as the sheared copies are few and not all of the same galaxies. Every κ shares that "
            "error, and no interval includes it. If a larger sample gives the response, put it in "
            "a column, and name that in input.columns.response."
        )


def bias_warnings(m: float, response: Response, whose: str) -> Iterator[str]:
    """No real bias is as large as R − 1, which people give as m for want of a response."""
    if abs(m) > 0.1 > abs(1 + m - response.value):
        yield (
            f"{whose} bias m = {m:.3g} is applied as well as the response of {response.value:.3f} "
            "that the sheared copies give. If it stands for that response, remove it."
        )


def _selection_warnings(catalogue: Catalogue, settings: InputSettings) -> Iterator[str]:
    if settings.row_list and settings.selection_response is None and not settings.survey:
        yield (
            "Every step takes the rows of input.row_list, so the response lacks that of the cuts "
            "that made the list. Give it with --set input.selection_response=..."
        )
    copies, step = catalogue.copies, (catalogue.copies.steps or STEPS)[0]
    cuts_answer = any(
        copies.in_rows
        or copies.tables
        or name_at(c.column, step, catalogue.table.names) != c.column
        for c in catalogue.select
        if c.column != copies.step_column
    )
    if settings.selection_response and cuts_answer:
        yield (
            "input.selection_response is added to a response that has that of input.select's cuts "
            "already. Remove it, unless it is for cuts that were made beforehand."
        )


def _is_raw(catalogue: Catalogue) -> bool:
    """Whether the shapes are named as those that still need their response."""
    shape = catalogue.columns["e1"]
    unsheared = UNSHEARED in (step_in(shape), step_in(catalogue.table.label))
    return unsheared or catalogue.copies.in_rows


def _without_response(
    catalogue: Catalogue, settings: InputSettings, totals: Mapping[str, float]
) -> Iterator[str]:
    copies = catalogue.copies
    if totals.get(COPIES_HELD) if copies.in_rows else copies.place:
        cause = copies.obstacle or (
            "no axis has copies at both its steps, such as 1p and 1m, that pass the cuts. Check "
            "input.select and input.row_list, or give R − 1 as input.m"
        )
        yield f"The sheared copies in {copies.place} are not used: {cause}"
        return
    calibrated = catalogue.columns.keys() & {"m", *RESPONSE_ROLES} or settings.m
    if _is_raw(catalogue) and not calibrated:
        yield (
            "The shapes are named as uncalibrated ones, but have no sheared copies to give their "
            "response, so the shear may be 20 to 30% low. Give the file with its copies, name a "
            "column in input.columns.response, or give R − 1 as input.m."
        )


def response_warnings(
    catalogue: Catalogue, settings: InputSettings, totals: Mapping[str, float], distortion: float
) -> Iterator[str]:
    """`totals` are those of every file, and `distortion` is what the shapes are divided by."""
    step_column = catalogue.copies.step_column
    if kept := round(totals.get(COPIES_KEPT, 0)):
        yield Advice(
            f"{kept:,} rows are artificially sheared copies of other galaxies, which inflate the "
            "S/N, and no response is applied. Keep only the real ones, and get their response, "
            f"with --set input.select.{step_column}=noshear",
            {f"input.select.{step_column}": UNSHEARED},
        )
        return
    for name in (catalogue.columns["e1"], catalogue.table.label):
        if step_in(name) in STEPS:
            yield (
                f'"{name}" is named as an artificially sheared copy. Name the unsheared one, in '
                "input.columns.e1 or input.table."
            )
    if (response := measured_response(totals, distortion)) is None:
        yield from _without_response(catalogue, settings, totals)
    elif not response.is_likely:
        yield (
            f"The sheared copies of these {totals['rows']:,.0f} galaxies give a response of "
            f"{response.value:.3g}, which cannot be right, so none was applied. Give R − 1 as "
            "input.m."
        )
    else:
        yield from noise_warnings(response, "The")
        m = (settings.m or 0.0) + totals.get("m", 0.0) / totals["weight"]
        yield from bias_warnings(m, response, "The")
        yield from _selection_warnings(catalogue, settings)
