"""The tasks that bin each patch on the sphere, and that solve all the patches together."""

from dataclasses import dataclass

import numpy as np

from massdist.engine.tasks import Outcome, Task
from massdist.forward.mock_cases import mock_case_on_sphere
from massdist.inputs.spectrum import Spectrum
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid
from massdist.store.cases import Case
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import generator, seed_for
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import frame_turn, placed_rows
from massdist.survey.layers import Layer
from massdist.survey.patches import Patch


def _summed(pixels: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unique, slot = np.unique(pixels, return_inverse=True)
    return unique, np.array([np.bincount(slot, values, unique.size) for values in sums])


@dataclass(frozen=True)
class Binned:
    pixels: int


@dataclass(frozen=True)
class BinOnSphere(CompiledTask[Binned]):
    """A patch's own rows, summed in HEALPix pixels."""

    kind, version = "binned", 1

    patch: Patch
    data: Layer
    mask: Layer | None
    nside: int

    def run(self, products: Products) -> Outcome[Binned]:
        assert isinstance(self.patch.grid, SkyGrid)
        pixels, sums = np.empty(0, np.int64), np.empty((4, 0))
        for rows in placed_rows(products, self.data, self.patch.grid, self.mask):
            sky = rows.columns["ra"], rows.columns["dec"]
            weighted = rows.weight * rows.values * frame_turn(self.data, rows.columns)
            own = (
                healpix.pixel_at(self.patch.nside, *sky) == self.patch.index
                if self.patch.nside
                else rows.index >= 0
            )
            new = np.array([rows.weight, weighted.real, weighted.imag, np.abs(weighted) ** 2])
            pixels = np.append(pixels, healpix.pixel_at(self.nside, *sky)[own])
            pixels, sums = _summed(pixels, np.hstack([sums, new[:, own]]))
        return Outcome(Binned(pixels.size), {"pixels": pixels, "sums": sums} if pixels.size else {})


@dataclass(frozen=True)
class SphereSolution:
    nside: int
    converged: bool
    b_as_patches: bool = True  # tells it from a stored map that has HEALPix's sign of B


@dataclass(frozen=True)
class SolveSphere(Task[SphereSolution]):
    kind, version = "sphere", 2

    keys: tuple[str, ...]
    nside: int
    form: str
    has_noise: bool
    case: Case
    seed: int
    spectrum: Spectrum | None

    def run(self, products: Products) -> Outcome[SphereSolution]:
        from massdist.analyses.sphere import solve
        from massdist.sky.spin import SpinTransform

        parts = [load_maps(products, key) for key in self.keys]
        pixels, sums = _summed(*(np.hstack([p.pop(n) for p in parts]) for n in ("pixels", "sums")))
        transform, weight, case = SpinTransform(self.nside, pixels), sums[0], self.case
        shear = (sums[1:3] / weight).astype("f4")
        if case.is_mock:
            rng = generator(seed_for(self.seed, 0, case), "sphere")
            shear, sigma = mock_case_on_sphere(transform, shear[0], case, rng)
            weight = np.full(pixels.size, sigma**-2)
        elif self.form == "galaxies":
            weight = weight * 2 * weight.sum() / sums[3].sum()
        elif not self.has_noise:
            weight = weight / solve.variance_from_b_mode(transform, shear, weight)
        del sums
        power = None
        if self.spectrum:
            ell = np.maximum(np.arange(transform.lmax + 1), 1)
            power = np.exp(np.interp(np.log(ell), *np.log(self.spectrum)))
        e_mode, b_mode = solve.kaiser_squires(transform, shear)
        filtered, converged = solve.wiener(transform, shear, weight, power)
        maps = {"sky_kappa_ks": e_mode, "sky_kappa_b": b_mode, "sky_kappa_wiener": filtered}
        return Outcome(SphereSolution(self.nside, converged), maps | {"pixels": pixels})
