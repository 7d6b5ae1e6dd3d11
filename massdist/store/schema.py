"""Every stored map and table column. The reference page is made from this module."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa


@dataclass(frozen=True)
class Map:
    dtype: str
    meaning: str
    dimensions: tuple[str, ...] = ("row", "col")
    internal: bool = False


_B_SIGN = "the E mode of the shear (e2, -e1)"
SKY_MAPS = {
    "kappa_ks": "Kaiser-Squires E mode on the sphere, unsmoothed",
    "kappa_b": f"Kaiser-Squires B mode on the sphere, unsmoothed: {_B_SIGN}",
    "kappa_wiener": "Wiener-filtered convergence on the sphere",
}
MAPS = {
    "kappa": Map("f8", "The MAP convergence, measured from its mean over the footprint"),
    "kappa_ks": Map("f4", "Kaiser-Squires E mode, unsmoothed"),
    "kappa_b": Map("f4", f"Kaiser-Squires B mode, unsmoothed: {_B_SIGN}"),
    "kappa_ks_smooth": Map("f4", "E mode of the weighted shear, smoothed"),
    "kappa_b_smooth": Map("f4", "B mode of the weighted shear, smoothed"),
    "snr": Map("f4", "`kappa_ks_smooth` over its noise; NaN outside the footprint"),
    "truth": Map("f8", "The true convergence, where known, measured as `kappa` is"),
    "posterior_mean": Map("f4", "Mean of the posterior samples"),
    "posterior_std": Map("f4", "Standard deviation of the posterior samples"),
    "field_mean": Map("f4", "Mean of the field posterior: the best estimate of κ at survey noise"),
    "field_std": Map(
        "f4", "Standard deviation of the field posterior, at about the resolution of the smoothing"
    ),
    "field_samples": Map(
        "f4", "The field posterior's samples, with `field.keep_samples`", ("sample", "row", "col")
    ),
    "gamma1": Map("f8", "First shear component along the grid's axes; 0 where there are no data"),
    "gamma2": Map("f8", "Second shear component"),
    "sigma": Map("f8", "Noise of one shear component; infinite where there are no data"),
    "observed": Map("bool", "The footprint: where peaks are counted"),
    "owned": Map("bool", "Pixels that belong to this patch rather than to its margin"),
    "ra": Map("f8", "Right ascension in degrees (ICRS), where the map has a sky"),
    "dec": Map("f8", "Declination in degrees"),
    "sampled": Map("bool", "Where a mock has data", internal=True),
    "weight": Map("f8", "Relative inverse variance of an input map", internal=True),
    "solution": Map(
        "f8", "The MAP on the solver's padded grid", ("padded_row", "padded_col"), internal=True
    ),
    "pixels": Map("i8", "NESTED HEALPix pixels that hold data", ("pixel",), internal=True),
    "ranges": Map("i8", "A MOC's runs of cells", ("run", "end"), internal=True),
    "discs": Map("f8", "The circle round each region", ("region", "value"), internal=True),
    "corners": Map("f8", "The regions' corners", ("corner", "axis"), internal=True),
    "sums": Map("f8", "Of w, w·e1, w·e2 and |w·e|²", ("sum", "pixel"), internal=True),
    **{f"sky_{n}": Map("f4", words, ("pixel",), internal=True) for n, words in SKY_MAPS.items()},
    "peak_heights": Map("f4", "Of each draw, then zeros", ("draw", "peak"), internal=True),
    "summits": Map("f4", "Row, column and height", ("draw", "point", "value"), internal=True),
    "sum": Map("f8", "Sum of one chain's samples", internal=True),
    "sum_of_squares": Map("f8", "Sum of their squares", internal=True),
}


def filter_map_name(band: str) -> str:
    return f"snr_{band.replace(':', '_')}"


def map_entry(name: str) -> Map | None:
    own = Map("f4", "S/N of that filter's aperture mass; NaN outside the footprint")
    return MAPS.get(name, own if name.startswith("snr_") else None)


@dataclass(frozen=True)
class Column:
    type: pa.DataType
    meaning: str
    unit: str = ""


_INT, _REAL, _TEXT, _FLAG = pa.int64(), pa.float64(), pa.string(), pa.bool_()
_PATH = pa.list_(_REAL)

COLUMNS = {
    "patch": Column(_INT, "NESTED HEALPix index; 0 for a single field"),
    "case": Column(
        _TEXT,
        "The data: `observed`, a redshift bin `z1`, a union `z1+z2`, or a mock, `20dB` or `30gal`",
    ),
    "threshold": Column(
        _REAL, "Threshold, in the unit that `peaks.unit` names; κ in the field's tables"
    ),
    "kappa_threshold": Column(_REAL, "`threshold` in κ"),
    "method": Column(_TEXT, "`hpd`, `hpd-rescaled`, `posterior`, `bootstrap` or `field`"),
    "confidence": Column(_REAL, "Nominal confidence, between 0 and 1"),
    "lower": Column(_REAL, "Lower limit on the count"),
    "count": Column(_INT, "Peaks above the threshold; where there are samples, their median"),
    "upper": Column(_REAL, "Upper limit on the count. If `upper_clipped`, the truth may be higher"),
    "lower_clipped": Column(_FLAG, "The lower bound ran out of peaks (in any patch, for a survey)"),
    "upper_clipped": Column(_FLAG, "The upper bound ran out of peaks (in any patch, for a survey)"),
    "true_count": Column(_INT, "The truth's count at the same κ and smoothing; null without one"),
    "smoothing_arcmin": Column(_REAL, "Gaussian sigma; pixels if there is no scale", "arcmin"),
    "label": Column(
        _TEXT,
        "How far to trust the interval. Quote it if `calibrated`, `conservative` or a limit",
    ),
    "patches": Column(_INT, "Patches summed"),
    "area_deg2": Column(_REAL, "Owned area inside the footprint; null without a scale", "deg2"),
    "counted_deg2": Column(
        _REAL, "`area_deg2` without its edge pixels: divide counts by this", "deg2"
    ),
    "jackknife_error": Column(
        _REAL, "Sampling error of `count` or `value`; in a single field, from 16 blocks"
    ),
    "partial": Column(_FLAG, "Some patches failed and are left out"),
    "ra": Column(_REAL, "Right ascension (ICRS); null without a sky", "deg"),
    "dec": Column(_REAL, "Declination; null without a sky", "deg"),
    "row": Column(_REAL, "Row in the patch's maps, counted from 0", "pix"),
    "col": Column(_REAL, "Column in the patch's maps, counted from 0", "pix"),
    "x": Column(_REAL, "For a catalogue of x and y: the position, in its own units"),
    "y": Column(_REAL, "The partner of `x`"),
    "kappa": Column(_REAL, "The MAP at the peak's pixel, which its patch's prior has shrunk"),
    "snr": Column(_REAL, "Signal-to-noise ratio in the smoothed Kaiser-Squires map"),
    "name": Column(_TEXT, "The peak's name, from its position; it joins `locations` to `peaks`"),
    "position_error_arcmin": Column(
        _REAL, "Radius that holds the true peak 68% of the time; pixels with no scale", "arcmin"
    ),
    "kappa_smooth": Column(
        _REAL, "Smoothed κ at the peak, above its mean within eight smoothing lengths"
    ),
    "kappa_error": Column(_REAL, "Standard deviation of `kappa_smooth` from shape noise"),
    "clear_snr": Column(_REAL, "`snr`, less that of the flank of any higher peak that it lies on"),
    "noise_peaks": Column(
        _REAL, "Peaks as high as `clear_snr` that pure noise would give in the whole survey"
    ),
    "offset_arcmin": Column(
        _REAL,
        "From a position of `locations.features` to the region's centre; pixels with no scale",
        "arcmin",
    ),
    "offset_p": Column(
        _REAL, "`bootstrap` and `field`: chance that the true peak is as far from that centre"
    ),
    "check": Column(_TEXT, "The check's name"),
    "passed": Column(_FLAG, "`p_value` is at least `p_limit`"),
    "p_limit": Column(_REAL, "The p-value below which the check fails"),
    "finding": Column(_TEXT, "What the check measured, in words; and if it failed, what to do"),
    "detection_sigma": Column(_REAL, "Significance of the E mode, by its variance or its top peak"),
    "b_mode_p": Column(_REAL, "Chance that noise would leave so large a B mode"),
    "e_variance": Column(_REAL, "Mean square of the S/N map; 1 for pure noise"),
    "b_variance": Column(_REAL, "Mean square of the B mode's S/N, less lensing; 1 for clean data"),
    "feature": Column(_INT, "Rank in the patch from 0, or place in the list of positions"),
    "physical": Column(
        _FLAG,
        "`hpd`: the data need the feature. `bootstrap`: S/N is 5 or more. `field`: `probability` "
        "is 95% or more",
    ),
    "margin": Column(_REAL, "`hpd`: objective without the feature, minus the credible level"),
    "significance": Column(_REAL, "`bootstrap` and `field`: the peak's S/N"),
    "blended": Column(_FLAG, "The peak has a close neighbour or a flat top"),
    "contour_ra": Column(_PATH, "RA of the region's corners; none if it is vacuous", "deg"),
    "contour_dec": Column(_PATH, "Dec of the region's corners", "deg"),
    "contour_row": Column(_PATH, "Rows of the region's corners", "pix"),
    "contour_col": Column(_PATH, "Columns of the region's corners", "pix"),
    "status": Column(_TEXT, "`done`, `empty` (too few data), `failed` or `pending`"),
    "converged": Column(_FLAG, "The MAP's solver met its tolerance"),
    "seconds": Column(_REAL, "Time that the patch's tasks took", "s"),
    "error": Column(_TEXT, "Why the patch failed"),
    "pixel_arcmin": Column(_REAL, "Pixel size at the patch's centre", "arcmin"),
    "prior": Column(_TEXT, "The prior's kind"),
    "mu": Column(_REAL, "The `paper` prior's weight"),
    "noise": Column(
        _REAL, "In `patches`, the smoothed map's median noise. Otherwise, the nulls' mean `value`"
    ),
    "detections": Column(_INT, "Rows of `peaks`: those above `peaks.snr_floor`"),
    "effective_samples": Column(_REAL, "Independent draws that the posterior samples are worth"),
    "tail_effective_samples": Column(_REAL, "The same, for the 5% and 95% quantiles"),
    "monte_carlo_error": Column(
        _REAL, "Standard error of a limit from the chains' length, which the limits allow for"
    ),
    "r_hat": Column(_REAL, "Rank-normalised split R-hat; above 1.1, the chains disagree"),
    "model_error": Column(_REAL, "Standard deviation that the limits allow for the model's error"),
    "prior_share": Column(_REAL, "Share of the count's variance that the prior sets, not the data"),
    "probability": Column(
        _REAL, "`field`: chance of a true peak within two smoothing lengths, higher than the noise"
    ),
    "parameter": Column(_TEXT, "A parameter of the field's model, or `noise_factor`"),
    "mean": Column(_REAL, "Of the parameter's posterior, or of the mocks' `value`"),
    "std": Column(_REAL, "Standard deviation of the parameter, or of the mocks' `value`"),
    "filter": Column(_TEXT, "As in the settings; for a starlet, with its band's number after it"),
    "measure": Column(_TEXT, "`peaks`, `minima`, `pdf`, `l1`, or Minkowski's `v0`, `v1` and `v2`"),
    "low": Column(_REAL, "Lower edge of the bin of S/N"),
    "high": Column(_REAL, "Upper edge of the bin of S/N; infinite for Minkowski's"),
    "value": Column(
        _REAL, "The measure: a count, an area in deg², a sum of |S/N| or a length in degrees"
    ),
    "b_mode": Column(_REAL, "`value` in the B mode"),
    "noise_error": Column(_REAL, "Standard deviation of `value` among the nulls"),
    "block": Column(_INT, "One of a single field's 16 parts of equal area"),
    "set": Column(_TEXT, "The name of a set of mocks"),
    "mock": Column(_INT, "The mock's number in its set"),
    "mocks": Column(_INT, "Mocks in the set"),
    "size": Column(_INT, "Independent entries of the vector that the mocks fill"),
    "chi2": Column(
        _REAL, "Of the data against the mocks, with the Hartlap factor; null if too few"
    ),
    "p_value": Column(_REAL, "Chance that one more mock would fit as badly as the data"),
    "b_count": Column(_INT, "`count` in the B mode"),
    "noise_count": Column(_REAL, "The count that pure noise would give"),
    "statistic": Column(_TEXT, "What is measured"),
    "other_threshold": Column(_REAL, "The partner of `threshold` in a covariance"),
    "covariance": Column(_REAL, "Jackknife covariance of the survey's counts"),
    "trials": Column(_INT, "Intervals or regions tested"),
    "independent": Column(_INT, "Independent trials: a mock's thresholds count as one"),
    "coverage": Column(_REAL, "Share of the trials that held the truth"),
    "coverage_error": Column(_REAL, "Standard error of `coverage`"),
    "width": Column(
        _REAL, "Counts: summed width over summed truth. Regions: median radius, pixels"
    ),
    "bias": Column(_REAL, "Counts: summed error over summed truth. Regions: median offset, pixels"),
    "vacuous": Column(_REAL, "Share of the trials that said nothing"),
    "verdict": Column(
        _TEXT,
        "In `summary`: `detected`, `consistent with noise` or `suspect`. In `calibration`: "
        "`calibrated`, `conservative`, `overconfident`, `vacuous`, `inconclusive` or `untested`",
    ),
}
BIN_SNR = re.compile(r"snr_z\d+")  # columns that `peaks` has as well, one for each redshift bin


def column_entry(name: str) -> Column:
    own = Column(_REAL, "`kappa_smooth` over its error, from that redshift bin's galaxies")
    return own if BIN_SNR.fullmatch(name) else COLUMNS[name]


@dataclass(frozen=True)
class Table:
    """Rows are sorted by `keys`. A key that starts with a minus sign descends."""

    meaning: str
    keys: str
    others: str
    own: Mapping[str, Column] = field(default_factory=dict)  # names with another meaning here

    @property
    def columns(self) -> list[str]:
        return [name.lstrip("-") for name in f"{self.keys} {self.others}".split()]

    def entry(self, name: str) -> Column:
        return self.own.get(name) or column_entry(name)

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, self.entry(name).type) for name in self.columns])

    def schema_with(self, names: Iterable[str]) -> pa.Schema:
        return pa.schema(
            [*self.schema, *((name, _REAL) for name in names if BIN_SNR.fullmatch(name))]
        )


_BOUNDS = "lower count upper lower_clipped upper_clipped true_count smoothing_arcmin label"
_SURVEY = "patches area_deg2 counted_deg2 jackknife_error partial"
_FIELD = (
    "lower count upper true_count label smoothing_arcmin model_error prior_share r_hat "
    "effective_samples"
)
_TAILS = "tail_effective_samples monte_carlo_error"

TABLES = {
    "summary": Table(
        "Whether each case shows a lensing signal",
        "case",
        "verdict detection_sigma b_mode_p e_variance b_variance detections patches area_deg2 "
        "partial",
    ),
    "checks": Table(
        "The tests of the data. If one has not `passed`, the verdict is `suspect`",
        "case check",
        "value error p_value passed p_limit finding",
        own={
            "value": Column(_REAL, "What the check measured, as `finding` explains"),
            "error": Column(_REAL, "Standard error of `value`"),
            "p_value": Column(_REAL, "Chance that clean data would show as much"),
        },
    ),
    "peak_counts": Table(
        "Each patch's cumulative peak counts, with limits",
        "patch case threshold method confidence",
        f"kappa_threshold {_BOUNDS}",
    ),
    "survey_peak_counts": Table(
        "`peak_counts` over the survey",
        "case threshold method confidence",
        f"{_BOUNDS} {_SURVEY}",
    ),
    "peaks": Table(
        "The detection catalogue: peaks of the S/N map, highest first in each patch",
        "patch case -snr",
        "ra dec row col kappa name position_error_arcmin blended kappa_smooth kappa_error "
        "noise_peaks x y clear_snr",
    ),
    "locations": Table(
        "Where each feature lies",
        "patch case feature method confidence",
        "ra dec row col physical margin significance blended label "
        "contour_ra contour_dec contour_row contour_col probability name offset_arcmin offset_p",
    ),
    "patches": Table(
        "How each patch went. `ra` and `dec` are its centre",
        "patch case",
        "status area_deg2 counted_deg2 converged seconds error ra dec pixel_arcmin "
        "smoothing_arcmin prior mu noise detections effective_samples",
    ),
    "snr_counts": Table(
        "Each patch's counts of peaks above an S/N, beside two nulls",
        "patch case snr",
        "count b_count noise_count",
    ),
    "survey_snr_counts": Table(
        "`snr_counts` over the survey", "case snr", f"count b_count noise_count {_SURVEY}"
    ),
    "count_covariance": Table(
        "Covariance between thresholds, for the `statistic` `hpd`, `posterior` or `snr`",
        "case statistic threshold other_threshold",
        "covariance",
    ),
    "field_counts": Table(
        "Each patch's true peaks above a κ, from the field posterior",
        "patch case threshold confidence",
        f"{_FIELD} {_TAILS}",
    ),
    "survey_field_counts": Table(
        "`field_counts` over the survey",
        "case threshold confidence",
        f"{_FIELD} {_SURVEY} {_TAILS}",
    ),
    "field_parameters": Table(
        "What the field posterior learnt of each patch, and how well its chains mixed",
        "patch case parameter",
        "mean std r_hat effective_samples tail_effective_samples",
    ),
    "statistics": Table(
        "Each patch's statistics of each filter's S/N map",
        "patch case filter measure low",
        "high value b_mode noise noise_error counted_deg2",
    ),
    "survey_statistics": Table(
        "`statistics` over the survey",
        "case filter measure low",
        "high value b_mode noise noise_error jackknife_error counted_deg2 partial",
    ),
    "block_statistics": Table(
        "`statistics` of a single field's blocks",
        "block case filter measure low",
        "high value counted_deg2",
    ),
    "mock_statistics": Table(
        "The survey's statistics in each mock", "set mock case filter measure low", "high value"
    ),
    "mock_summary": Table(
        "The mocks' mean and scatter", "set case filter measure low", "high mean std mocks"
    ),
    "mock_tests": Table(
        "How well each set fits the data. `all` joins every case, filter or measure",
        "set case filter measure",
        "mocks size chi2 p_value",
    ),
    "calibration": Table(
        "What `massdist calibrate` measured, for the `count`, `location` or `faint location`",
        "case statistic method confidence",
        "trials coverage coverage_error width bias vacuous verdict independent",
    ),
}
LATER_TABLES = ("calibration", "mock_statistics", "mock_summary", "mock_tests")  # not the run's own
# What a run holds if its record lists no tables.
FIRST_TABLES = (
    "peak_counts", "survey_peak_counts", "peaks", "locations", "patches", "snr_counts",
    "survey_snr_counts", "count_covariance",
)  # fmt: skip
