"""What the gridded data show to be wrong with the input, for `run` and `inspect` alike."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from massdist.errors import Advice, InputError
from massdist.inference.filters.signs import CONTRADICTED, Signs, b_mode_excess, plausible_signs
from massdist.survey.gridding import GridFacts
from massdist.survey.layers import Layer
from massdist.survey.losses import CLOSE_ARCSEC, Losses

LOST_SHARE, DUPLICATED_SHARE, MASKED_SHARE = 0.05, 0.002, 0.9
# Galaxies under the smoothing's kernel, of area 2π·σ². A sum of fewer is far from normal.
LEAST_UNDER_KERNEL = 10


def favoured_signs(grids: Sequence[GridFacts], applied: Signs, significance: float) -> list[Signs]:
    """None, if the data are not shear."""
    evidence = [grid.signs for grid in grids if grid.signs is not None]
    return plausible_signs(np.sum(evidence, axis=0), applied, significance) if evidence else []


def _total(grids: Sequence[GridFacts]) -> tuple[float, Losses]:
    sums = np.nansum([list(vars(grid.losses).values()) for grid in grids], axis=0).tolist()
    return sum(grid.rows for grid in grids), Losses(*sums)


def removal_notes(
    grids: Sequence[GridFacts], data: Layer, mask: Layer | None, elsewhere: int
) -> Iterator[str]:
    """`elsewhere` are the rows in patches that the mask removed whole."""
    kept, lost = _total(grids)
    if mask and not kept:
        raise InputError(
            "the mask leaves nothing of the data. Check input.mask and input.mask_marks"
        )
    if data.apart_arcsec:
        yield f"{lost.deduplicated:,.0f} duplicate galaxies are left out."
    if mask:
        masked = lost.masked + elsewhere
        area = lost.masked_area + elsewhere * sum(grid.area for grid in grids) / kept
        what, over = "galaxies" if data.form == "galaxies" else "pixels", ""
        if area >= 0.25:
            over = f", over {area:,.{max(2 - int(math.log10(area)), 0)}f} deg²"
        elif area > 0:  # and not NaN, as for a map with no scale
            over = f", over {3600 * area:.3g} arcmin²"
        yield f"The mask removes {masked:,.0f} {what} ({masked / (masked + kept):.1%}){over}."


def sparse_bin_warning(
    name: str, rows: float, area_deg2: float, smoothing_arcmin: float
) -> Iterator[str]:
    """`area_deg2` is the whole survey's."""
    kernels = 3600 * area_deg2 / (2 * math.pi * smoothing_arcmin**2)
    if rows < LEAST_UNDER_KERNEL * kernels:
        yield (
            f"Bin {name} has only {rows:,.0f} galaxies, or {rows / kernels:.2g} under each "
            "smoothing kernel. Its peaks are those of single galaxies, and its area is rough. "
            "Merge it with another bin in redshift.edges, or raise peaks.smoothing_arcmin."
        )


def _sign_warnings(grids: Sequence[GridFacts], signs: Signs) -> Iterator[str]:
    evidence = [grid.signs for grid in grids if grid.signs is not None]
    if evidence and (excess := b_mode_excess(np.sum(evidence, axis=0))) > CONTRADICTED:
        yield (
            f"The signal of these {sum(grid.rows for grid in grids):,.0f} rows is in the B mode "
            f"({excess:.0f}σ), as if the shapes were turned by 45°. Are e1 and e2 swapped, or "
            "measured along other axes? Check input.columns.e1 and e2, and input.signs."
        )
    elif (fit := favoured_signs(grids, signs, CONTRADICTED)) and signs not in fit:
        tries = [f'--set "input.signs={list(choice)}"' for choice in fit]
        yield Advice(
            f"The data contradict input.signs = {list(signs)}: their E mode and its skewness "
            f"favour {' or '.join(str(list(choice)) for choice in fit)}. Nothing was flipped. "
            f"Check the convention of the data, and {' or '.join(tries)}",
            {"input.signs": list(fit[0])} if len(fit) == 1 else {},
        )


def grid_warnings(grids: Sequence[GridFacts], signs: Signs, mask: Layer | None) -> Iterator[str]:
    if all(grid.empty for grid in grids):
        return
    rows, lost = _total(grids)
    if mask and (share := lost.masked / (lost.masked + rows)) > MASKED_SHARE:
        other = "good" if mask.marks_bad else "bad"
        yield Advice(
            f"The mask removes {share:.0%} of the data, {lost.masked:,.0f} rows. If what it marks "
            f"is {other}, --set input.mask_marks={other}",
            {"input.mask_marks": other},
        )
    yield from _sign_warnings(grids, signs)
    if any(grid.noise_guessed for grid in grids):
        yield "The shear map has no absolute noise, so its B mode stood in. Set input.noise."
    if (inside := sum(grid.rows_inside for grid in grids)) < (1 - LOST_SHARE) * rows:
        yield (
            f"{1 - inside / rows:.0%} of the data lie outside the footprint, in areas too thin or "
            "sparse for this grid, where no peak is counted. Try a larger patches.pixel_arcmin."
        )
    chance = lost.wider_pairs / 3
    excess = lost.close_pairs - chance
    if excess > max(5 * math.sqrt(1.5 * chance + 1), DUPLICATED_SHARE * lost.watched):
        yield Advice(
            f"About {excess * rows / lost.watched:,.0f} galaxies are listed more than once, within "
            f"{CLOSE_ARCSEC}″, which inflates the S/N. If tiles overlap, keep one of each with "
            f"--set input.deduplicate_arcsec={CLOSE_ARCSEC}",
            {"input.deduplicate_arcsec": CLOSE_ARCSEC},
        )
