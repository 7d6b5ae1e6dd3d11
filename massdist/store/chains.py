"""The posterior's samples as the three text files that GetDist reads."""

from collections.abc import Mapping

import numpy as np

from massdist.physics.parameters import symbol
from massdist.store.folder import Folder

ROOT = "chains/constraints"
SUFFIXES = (".txt", ".paramnames", ".ranges")


def write_chains(
    folder: Folder,
    samples: Mapping[str, np.ndarray],
    log_posterior: np.ndarray,
    ranges: Mapping[str, tuple[float, float]],
) -> None:
    """A quantity that has no range is marked as derived."""
    rows = np.column_stack([np.ones(len(log_posterior)), -log_posterior, *samples.values()])
    files = (
        [" ".join(f"{value:.9g}" for value in row) for row in rows.tolist()],
        [f"{name}{'*' * (name not in ranges)} {symbol(name)}" for name in samples],
        [f"{name} {low:.9g} {high:.9g}" for name, (low, high) in ranges.items()],
    )
    for suffix, lines in zip(SUFFIXES, files, strict=True):
        folder.write(ROOT + suffix, "".join(f"{line}\n" for line in lines).encode())


def remove_chains(folder: Folder) -> None:
    """Any other files in their folder stay."""
    for suffix in SUFFIXES:
        folder.remove(ROOT + suffix)
