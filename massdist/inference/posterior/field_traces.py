"""The numbers that chains record at each draw, and what they are for one sum of redshift bins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massdist.inference.arrays import Floats
from massdist.inference.posterior.field_model import PARAMETERS, TILTS, parameter_names
from massdist.physics.lens_planes import LensPlanes

TRACED = (*PARAMETERS, "noise_factor")


@dataclass(frozen=True, eq=False)
class Traces:
    """`values` go by chain and draw, and then hold the three properties below, in that order."""

    values: Floats
    planes: LensPlanes

    @property
    def parameters(self) -> Floats:
        """Those of the model."""
        return self.values[..., : len(parameter_names(self.planes))]

    @property
    def noise_factors(self) -> Floats:
        """By bin."""
        bins = len(self.planes.efficiency)
        return self.values[..., -2 * bins : -bins]

    @property
    def unexplained(self) -> Floats:
        """By bin, as `Energy.unexplained` gives it."""
        return self.values[..., -len(self.planes.efficiency) :]

    def of_sum(self, weights: ArrayLike) -> dict[str, Floats]:
        """`TRACED` and any `TILTS`. The amplitude and the noise factor are those of that sum."""
        by_name = np.moveaxis(self.parameters, -1, 0)
        shared = dict(zip(parameter_names(self.planes), by_name, strict=True))
        tilt = shared.get("amplitude_tilt", np.zeros(()))[..., None]
        amplitudes = self.planes.seen_by(weights) * np.exp(tilt * np.array(self.planes.depths))
        own = {
            "ln_amplitude": shared["ln_amplitude"] + np.log(np.linalg.norm(amplitudes, axis=-1)),
            "noise_factor": np.average(self.noise_factors, axis=-1, weights=np.asarray(weights)),
        }
        every = shared | own
        return {name: every[name] for name in (*TRACED, *TILTS) if name in every}


def stacked(named: dict[str, Floats]) -> Floats:
    """By chain, draw and name."""
    return np.stack(list(named.values()), axis=-1)
