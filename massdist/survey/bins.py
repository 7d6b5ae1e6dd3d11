"""Redshift bins of the galaxies that were read: each one's calibration, and what is in none."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from massdist.errors import InputError
from massdist.inputs.catalogues.bins import Binning, by_bin
from massdist.inputs.catalogues.response import measured_response, with_response_of
from massdist.inputs.catalogues.response_account import bias_warnings, noise_warnings
from massdist.inputs.catalogues.surveys import calibration
from massdist.settings.sections import Config
from massdist.survey.layers import Layer

MANY_UNBINNED = 0.1  # of the galaxies

Totals = Mapping[str, float]


def _check_filled(binning: Binning, found: Mapping[float, Totals]) -> None:
    binning.check(len(found))
    if not found:
        raise InputError(
            f'no galaxy has a "{binning.column}" in any bin. Check redshift.edges and '
            "redshift.unbinned"
        )
    if empty := [low for low in (binning.edges or ())[:-1] if low not in found]:
        raise InputError(
            f'no galaxy has a "{binning.column}" in the bin that starts at {empty[0]:g}. '
            "Check redshift.edges"
        )


def _with_sound_response(
    name: str, own: Totals, whole: Totals, distortion: float
) -> tuple[Totals, list[str]]:
    """A bin's totals, and any warnings. A bin has a measured response if the whole sample does."""
    overall, response = (measured_response(each, distortion) for each in (whole, own))
    if overall is None or not overall.is_likely:
        return with_response_of(own, {}), []
    if response and response.is_likely:
        return own, list(noise_warnings(response, f"Bin {name}'s"))
    fault = f"give {response.value:.3g}, which cannot be right" if response else "are not known"
    warning = (
        f"Bin {name} takes the whole sample's response, {overall.value:.3f}, as its own sheared "
        f"copies {fault}. Give the copies the column of redshifts, or use wider bins."
    )
    return with_response_of(own, whole), [warning]


def with_bins(
    layer: Layer, binning: Binning, totals: Totals, config: Config
) -> tuple[Layer, list[str]]:
    """The layer with each bin's own calibration, and any warnings."""
    assert layer.calibration is not None
    found = by_bin(totals)
    _check_filled(binning, found)
    biases = config.redshift.m or [0.0] * len(found)
    if len(biases) != len(found):
        listed = ", ".join(binning.describe(label) for label in found)
        raise InputError(
            f"there are {len(found)} bins, but redshift.m has {len(biases)} values. "
            f"The bins are {listed}"
        )
    bins, warnings = [], []
    for number, ((label, own), bias) in enumerate(zip(found.items(), biases, strict=True), 1):
        sound, said = _with_sound_response(f"z{number}", own, totals, layer.calibration.distortion)
        settings = config.input.model_copy(update={"m": (config.input.m or 0.0) + bias})
        bins.append((label, calibration(settings, sound)))
        warnings += said
        if response := measured_response(sound, layer.calibration.distortion):
            warnings += bias_warnings(bias, response, f"Bin z{number}'s")
    if (unbinned := _unbinned(totals)) > MANY_UNBINNED * totals["rows"]:
        warnings.append(
            f"{unbinned:,} galaxies ({unbinned / totals['rows']:.0%}) are in no bin, and still "
            f'count in `observed`. If they should not, cut on "{binning.column}" with input.select.'
        )
    return replace(layer, binning=binning, bins=tuple(bins)), warnings


def _unbinned(totals: Totals) -> int:
    return round(totals["rows"] - sum(own["rows"] for own in by_bin(totals).values()))


def bin_notes(layer: Layer, totals: Totals) -> Iterator[str]:
    assert layer.binning is not None
    found = by_bin(totals)
    for number, (label, applied) in enumerate(layer.bins, 1):
        rows, which = found[label]["rows"], layer.binning.describe(label)
        yield f"z{number}: {rows:,.0f} galaxies with {which}; {applied.describe()}."
    if unbinned := _unbinned(totals):
        yield f"{unbinned:,} {'galaxy is' if unbinned == 1 else 'galaxies are'} in no bin."
