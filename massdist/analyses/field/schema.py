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
