"""The shear bias, the shift of n(z) and the alignments that a set's parameters ask for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Floats
from massdist.physics.parameters import SYSTEMATICS, is_systematic, of_which_bin, standard_name

LARGEST = {"m": 0.5, "dz": 0.5, "a_ia": 20.0}


@dataclass(frozen=True, eq=False)
class Systematics:
    """Each has a value for every redshift bin, and a last one for the galaxies in no bin."""

    m: Floats
    dz: Floats
    a_ia: Floats

    @classmethod
    def of(cls, parameters: Mapping[str, float], bins: int) -> "Systematics":
        """A bin's own value, such as `m_z2`, adds to the one for all, `m`."""
        values = {name: np.zeros(bins + 1) for name in SYSTEMATICS}
        for given in filter(is_systematic, parameters):
            name, number = of_which_bin(standard_name(given))
            if number is not None and number >= bins:
                has = f"its bins are z1 to z{bins}" if bins else "it has no redshift bins"
                raise InputError(f"{given} is for a bin that the run lacks: {has}")
            if abs(parameters[given]) > LARGEST[name]:
                raise InputError(
                    f"{given} is {SYSTEMATICS[name]}, and must lie within ±{LARGEST[name]:g}, not "
                    f"{parameters[given]:g}. If yours means something else, rename it"
                )
            values[name][slice(None) if number is None else number] += parameters[given]
        return cls(**values)
