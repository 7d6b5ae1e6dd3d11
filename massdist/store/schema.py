"""Every stored map and table column. The reference page is made from this module."""

from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True)
class Map:
    dtype: str
    meaning: str
    padded: bool = False
    internal: bool = False

    @property
    def dimensions(self) -> tuple[str, str]:
        return ("padded_row", "padded_col") if self.padded else ("row", "col")


MAPS = {
    "kappa": Map("f8", "The MAP convergence, measured from its mean over the footprint"),
    "kappa_ks": Map("f4", "Kaiser-Squires E mode, unsmoothed"),
    "kappa_b": Map("f4", "Kaiser-Squires B mode, unsmoothed"),
    "kappa_ks_smooth": Map("f4", "E mode of the weighted shear, smoothed"),
    "kappa_b_smooth": Map("f4", "B mode of the weighted shear, smoothed"),
    "snr": Map("f4", "`kappa_ks_smooth` over its noise; NaN outside the footprint"),
    "truth": Map("f8", "The true convergence, where known, measured as `kappa` is"),
    "posterior_mean": Map("f4", "Mean of the posterior samples"),
    "posterior_std": Map("f4", "Standard deviation of the posterior samples"),
    "gamma1": Map("f8", "First shear component along the grid's axes; 0 where there are no data"),
    "gamma2": Map("f8", "Second shear component"),
    "sigma": Map("f8", "Noise of one shear component; infinite where there are no data"),
    "observed": Map("bool", "The footprint: where peaks are counted"),
    "owned": Map("bool", "Pixels that belong to this patch rather than to its margin"),
    "ra": Map("f8", "Right ascension in degrees (ICRS), where the map has a sky"),
    "dec": Map("f8", "Declination in degrees"),
    "sampled": Map("bool", "Where a mock has data", internal=True),
    "weight": Map("f8", "Relative inverse variance of an input map", internal=True),
    "solution": Map("f8", "The MAP on the solver's padded grid", padded=True, internal=True),
    "sum": Map("f8", "Sum of one chain's samples", internal=True),
    "sum_of_squares": Map("f8", "Sum of their squares", internal=True),
}


@dataclass(frozen=True)
class Column:
    type: pa.DataType
    meaning: str
    unit: str = ""


_INT, _REAL, _TEXT, _FLAG = pa.int64(), pa.float64(), pa.string(), pa.bool_()
_PATH = pa.list_(_REAL)

COLUMNS = {
    "patch": Column(_INT, "NESTED HEALPix index; 0 for a single field"),
    "case": Column(_TEXT, "Noise level: `20dB`, `30gal` or `observed`"),
    "threshold": Column(_REAL, "Threshold, in the unit that `peaks.unit` names"),
    "kappa_threshold": Column(_REAL, "The same threshold in κ"),
    "method": Column(_TEXT, "`hpd`, `hpd-rescaled`, `posterior` or `bootstrap`"),
    "confidence": Column(_REAL, "Nominal confidence, between 0 and 1"),
    "lower": Column(_REAL, "Lower limit on the count"),
    "count": Column(_INT, "Peaks above the threshold; for `posterior`, the samples' median"),
    "upper": Column(_REAL, "Upper limit on the count. If `upper_clipped`, the truth may be higher"),
    "lower_clipped": Column(_FLAG, "The lower bound ran out of peaks (in any patch, for a survey)"),
    "upper_clipped": Column(_FLAG, "The upper bound ran out of peaks (in any patch, for a survey)"),
    "true_count": Column(_INT, "The truth's count at the same κ and smoothing; null without one"),
    "smoothing_arcmin": Column(_REAL, "Gaussian sigma; pixels if there is no scale", "arcmin"),
    "label": Column(
        _TEXT,
        "`conservative`, `calibrated`, `uncalibrated`, `upper limit`, `lower limit` or `vacuous`",
    ),
    "patches": Column(_INT, "Patches summed"),
    "area_deg2": Column(_REAL, "Owned area inside the footprint; null without a scale", "deg2"),
    "counted_deg2": Column(
        _REAL, "That area without its edge pixels: divide counts by this", "deg2"
    ),
    "jackknife_error": Column(_REAL, "Sampling error of `count`; null with only one patch"),
    "partial": Column(_FLAG, "Some patches failed and are left out"),
    "ra": Column(_REAL, "Right ascension (ICRS); null without a sky", "deg"),
    "dec": Column(_REAL, "Declination; null without a sky", "deg"),
    "row": Column(_REAL, "Row in the patch's maps, counted from 0", "pix"),
    "col": Column(_REAL, "Column in the patch's maps, counted from 0", "pix"),
    "kappa": Column(_REAL, "The MAP at the peak's pixel"),
    "snr": Column(_REAL, "Signal-to-noise ratio in the smoothed Kaiser-Squires map"),
    "feature": Column(_INT, "Rank in the patch from 0, or place in the list of positions"),
    "physical": Column(_FLAG, "`hpd`: the data need the feature. `bootstrap`: S/N is 5 or more"),
    "margin": Column(_REAL, "`hpd`: objective without the feature, minus the credible level"),
    "significance": Column(_REAL, "`bootstrap`: the peak's S/N"),
    "blended": Column(_FLAG, "`bootstrap`: a close neighbour or a flat top"),
    "contour_ra": Column(
        _PATH, "Corners of the region; none if an `hpd` one is not physical", "deg"
    ),
    "contour_dec": Column(_PATH, "Their declinations", "deg"),
    "contour_row": Column(_PATH, "Their rows", "pix"),
    "contour_col": Column(_PATH, "Their columns", "pix"),
    "status": Column(_TEXT, "`done`, `empty` (too few data), `failed` or `pending`"),
    "converged": Column(_FLAG, "The solver met its tolerance"),
    "seconds": Column(_REAL, "Time that its tasks took when they were computed", "s"),
    "error": Column(_TEXT, "Why it failed"),
    "pixel_arcmin": Column(_REAL, "Pixel size at the patch's centre", "arcmin"),
    "prior": Column(_TEXT, "The prior's kind"),
    "mu": Column(_REAL, "The `paper` prior's weight"),
    "noise": Column(_REAL, "Median noise of the smoothed Kaiser-Squires map"),
    "detections": Column(_INT, "Owned peaks of the S/N map above `peaks.snr_floor`"),
    "effective_samples": Column(_REAL, "Independent draws that the posterior samples are worth"),
    "b_count": Column(_INT, "The same count in the B-mode map"),
    "noise_count": Column(_REAL, "Its mean over maps of pure noise"),
    "statistic": Column(_TEXT, "What is measured"),
    "other_threshold": Column(_REAL, "The second threshold of the pair"),
    "covariance": Column(_REAL, "Jackknife covariance of the survey's counts"),
    "trials": Column(_INT, "Intervals or regions tested"),
    "coverage": Column(_REAL, "Share of them that held the truth"),
    "coverage_error": Column(_REAL, "Its standard error, if the intervals were calibrated"),
    "width": Column(
        _REAL, "Counts: summed width over summed truth. Regions: median radius, pixels"
    ),
    "bias": Column(_REAL, "Counts: summed error over summed truth. Regions: median offset, pixels"),
    "vacuous": Column(_REAL, "Share of them that said nothing"),
    "verdict": Column(
        _TEXT, "`calibrated`, `conservative`, `overconfident`, `vacuous` or `untested`"
    ),
}


@dataclass(frozen=True)
class Table:
    """Rows are sorted by `keys`. A key that starts with a minus sign descends."""

    meaning: str
    keys: str
    others: str

    @property
    def columns(self) -> list[str]:
        return [name.lstrip("-") for name in f"{self.keys} {self.others}".split()]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, COLUMNS[name].type) for name in self.columns])


_BOUNDS = "lower count upper lower_clipped upper_clipped true_count smoothing_arcmin label"
_SURVEY = "patches area_deg2 counted_deg2 jackknife_error partial"

TABLES = {
    "peak_counts": Table(
        "Each patch's cumulative peak counts, with limits",
        "patch case threshold method confidence",
        f"kappa_threshold {_BOUNDS}",
    ),
    "survey_peak_counts": Table(
        "Those counts over the whole survey",
        "case threshold method confidence",
        f"{_BOUNDS} {_SURVEY}",
    ),
    "peaks": Table(
        "The detection catalogue: peaks of the S/N map, highest first in each patch",
        "patch case -snr",
        "ra dec row col kappa",
    ),
    "locations": Table(
        "Where each feature lies",
        "patch case feature method confidence",
        "ra dec row col physical margin significance blended label "
        "contour_ra contour_dec contour_row contour_col",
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
        "Those counts over the whole survey", "case snr", f"count b_count noise_count {_SURVEY}"
    ),
    "count_covariance": Table(
        "Covariance between thresholds, for the `statistic` `hpd`, `posterior` or `snr`",
        "case statistic threshold other_threshold",
        "covariance",
    ),
    "calibration": Table(
        "What `massdist calibrate` measured, for the `count`, `location` or `faint location`",
        "case statistic method confidence",
        "trials coverage coverage_error width bias vacuous verdict",
    ),
}
