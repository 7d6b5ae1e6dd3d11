"""The sets of data that a run analyses on each patch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """One set of data. Observed data have neither `snr_db` nor `density`.

    `name` is what users see and ask for. Whatever the code needs to know is in the other fields.
    """

    name: str
    snr_db: float | None = None
    density: float | None = None
    shape_noise: float | None = None
    bins: tuple[int, ...] = ()  # of redshift, counted from 0

    @property
    def is_mock(self) -> bool:
        """Whether the run made its shear, from a convergence."""
        return self.snr_db is not None or self.density is not None

    @property
    def is_noisy(self) -> bool:
        """Whether it is too noisy for the paper's methods to say much."""
        return self.snr_db is None or self.snr_db < 0

    @property
    def is_bin(self) -> bool:
        """Whether it is one redshift bin."""
        return len(self.bins) == 1

    @property
    def is_union(self) -> bool:
        """Whether it joins several redshift bins."""
        return len(self.bins) > 1

    @property
    def rank(self) -> tuple[tuple[int, ...], str]:
        """What the rows of a table are sorted by, so that z2 comes before z10."""
        return self.bins, self.name


OBSERVED = Case("observed")


def case_of_bins(*bins: int) -> Case:
    """One redshift bin, or a union of several."""
    return Case("+".join(f"z{number + 1}" for number in bins), bins=bins)
