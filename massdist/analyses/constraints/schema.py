"""The constraints, how they were reached, and their samples."""

from massdist.store.schema import Table, integer, real, text
from massdist.store.sets import PARAMETER_NAMES

CONSTRAINTS = Table(
    "constraints",
    "What `massdist constrain` found",
    keys=[text("parameter", "One that varies among the sets of mocks, or `S8`")],
    values=[
        real("mean", "Mean of the posterior"),
        real("std", "Standard deviation of the posterior"),
        real("low", "The posterior holds 68% between this and `high`, with equal tails"),
        real("high", "The upper end of that interval"),
        text(
            "label",
            "`calibrated`; or all that apply of `suspect`, `bad fit`, `unmixed`, `uncalibrated`, "
            "`edge`, `prior-dominated` and `approximate`, with commas between",
        ),
        real("median", "Median of the posterior"),
        text("prior", "The parameter's prior; null for S8, whose prior follows from the others'"),
        real("coverage", "Share of the trials that held the truth"),
        real("coverage_error", "Standard error of `coverage`"),
    ],
    later=True,
)
CONSTRAINT_FIT = Table(
    "constraint_fit",
    "One row, on the fit behind `constraints`",
    keys=[text("vector", "The length, measures, filters, cases and range of S/N of the data")],
    values=[
        integer("size", "Entries of the vector that were used"),
        real("chi2", "The χ² of the whole vector at the best fit, with a shrunken covariance"),
        real("expected_chi2", "The `chi2` that a left-out mock usually has"),
        real("p_value", "Chance that one more mock would fit as badly as the data"),
        real(
            "emulator_error",
            "The emulator's rms error on left-out sets, in units of a mock's scatter",
        ),
        text("sets", "The names of the sets, with commas between"),
        integer("mocks", "Mocks in all those sets"),
        real("independent_mocks", "What they are worth for the covariance"),
        text("held", "The parameters that were the same in every set, or were fixed"),
        text("warnings", "What was doubtful about the simulation"),
        text("key", "A hash of the data and the sets"),
    ],
    later=True,
)
CHAINS = Table(
    "chains",
    "Samples of the posterior. There is a further column for each row of `constraints`",
    keys=[integer("sample", "The sample's number")],
    values=[real("log_posterior", "Apart from a constant")],
    further=real(PARAMETER_NAMES, "A parameter of the set's sky"),
    later=True,
)
