"""The tables of the field posterior."""

from massdist.analyses.columns import (
    CONFIDENCE,
    COUNT,
    LABEL,
    LOWER,
    OVER_SURVEY,
    TRUE_COUNT,
    UPPER,
)
from massdist.store.schema import (
    CASE,
    EFFECTIVE_SAMPLES,
    PATCH,
    SMOOTHING,
    Table,
    integer,
    real,
    text,
)

THRESHOLD = real("threshold", "Threshold, in κ")
R_HAT = real("r_hat", "Rank-normalised split R-hat; above 1.1, the chains disagree")
TAIL_SAMPLES = real("tail_effective_samples", "`effective_samples`, for the 5% and 95% quantiles")
LIMITS = [
    LOWER,
    COUNT,
    UPPER,
    TRUE_COUNT,
    LABEL,
    SMOOTHING,
    real("model_error", "Standard deviation that the limits allow for the model's error"),
    real("prior_share", "Share of the count's variance that the prior sets, not the data"),
    R_HAT,
    EFFECTIVE_SAMPLES,
]
TAILS = [
    TAIL_SAMPLES,
    real(
        "monte_carlo_error",
        "Standard error of a limit from the chains' length, which the limits allow for",
    ),
]

FIELD_COUNTS = Table(
    "field_counts",
    "Each patch's true peaks above a κ, from the field posterior",
    keys=[PATCH, CASE, THRESHOLD, CONFIDENCE],
    values=[*LIMITS, *TAILS],
)
SURVEY_FIELD_COUNTS = Table(
    "survey_field_counts",
    "`field_counts` over the survey",
    keys=[CASE, THRESHOLD, CONFIDENCE],
    values=[*LIMITS, *OVER_SURVEY, *TAILS],
)
FIELD_PARAMETERS = Table(
    "field_parameters",
    "What the field posterior learnt of each patch, and how well its chains mixed",
    keys=[PATCH, CASE, text("parameter", "A parameter of the field's model, or `noise_factor`")],
    values=[
        real("mean", "Mean of the parameter's posterior"),
        real("std", "Standard deviation of the parameter's posterior"),
        R_HAT,
        EFFECTIVE_SAMPLES,
        TAIL_SAMPLES,
    ],
)
FIELD_COVARIANCE = Table(
    "field_covariance",
    "How the errors of `survey_field_counts` go together, between redshift bins that were sampled "
    "together. It is the uncertainty of this sky's counts, and holds no cosmic variance",
    keys=[
        CASE,
        THRESHOLD,
        text("other_case", "The second count's `case`"),
        real("other_threshold", "The second count's `threshold`"),
    ],
    values=[
        real("covariance", "The covariance of the two counts, over the posterior's samples"),
        real(
            "model_covariance",
            "What to add for the model's error, which is taken to move all the counts together",
        ),
    ],
)
FIELD_BINS = Table(
    "field_bins",
    "Each redshift bin's part in a patch's joint field posterior",
    keys=[PATCH, CASE],
    values=[
        real(
            "weight", "The bin's share of the weight, by which `observed` and unions sum the bins"
        ),
        real("echo", "S/N at which the bin's own shear shows the pattern of the other bins"),
        real(
            "unexplained",
            "How much more signal the bin holds than the model gives it, in standard deviations",
        ),
    ],
)
FIELD_PLANES = Table(
    "field_planes",
    "The lens planes of the map `field_planes`, and how little the data tell them apart",
    keys=[PATCH, integer("plane", "Counted from 0, which is the nearest")],
    values=[
        real("z_low", "Redshift at which the plane begins"),
        real("z_high", "Redshift at which it ends"),
        real(
            "variance_share",
            "The share of the variance of the bins' mean κ that this plane is expected to give",
        ),
        real("recovered", "Share of its smoothed variance that its mean map holds"),
        real(
            "likeness",
            "Correlation of its mean map with the next plane's. For the true planes it is 0, so "
            "this is how far one structure is spread over both",
        ),
    ],
)
