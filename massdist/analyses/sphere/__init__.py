"""Maps of the whole survey on the sphere, which hold the modes that patches lose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Analysed, Analysis, Choice, Results, Setup, WholeMaps
from massdist.engine.memory import GB, machine_bytes
from massdist.engine.tasks import Job, Outcome, Request, Task, only
from massdist.errors import InputError
from massdist.inputs.spectrum import Spectrum
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, enclosing_disc
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import Case, generator, seed_for
from massdist.survey.galaxies import frame_turn, placed_rows
from massdist.survey.gridding import GridPatch
from massdist.survey.layers import Layer
from massdist.survey.patches import Patch
from massdist.warmup import CompiledTask

USUAL_NSIDE, SMOOTHINGS_PER_PIXEL = 1024, 1.5  # the finest that is chosen unasked
# At the peak: for each pixel of the whole sky, and more for each in the survey's band of latitude.
SKY_BYTES, BAND_BYTES = 45, 110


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
            sky, weighted = (
                (rows.columns["ra"], rows.columns["dec"]),
                rows.weight * rows.values * frame_turn(self.data, rows.columns),
            )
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
class Solution:
    nside: int
    converged: bool
    b_as_patches: bool = True  # tells it from a stored map that has HEALPix's sign of B


@dataclass(frozen=True)
class SolveSphere(Task[Solution]):
    kind, version = "sphere", 2

    keys: tuple[str, ...]
    nside: int
    form: str
    has_noise: bool
    case: Case
    seed: int
    spectrum: Spectrum | None

    def run(self, products: Products) -> Outcome[Solution]:
        from massdist.analyses.sphere import solve
        from massdist.sky.spin import SpinTransform

        parts = [load_maps(products, key) for key in self.keys]
        pixels, sums = _summed(*(np.hstack([p.pop(n) for p in parts]) for n in ("pixels", "sums")))
        transform, weight, case = SpinTransform(self.nside, pixels), sums[0], self.case
        shear = (sums[1:3] / weight).astype("f4")
        if case.is_mock:
            modes = transform.from_scalar(shear[0] - shear[0].mean())
            shear = transform.shear(modes * transform.response[transform.ell])
            if case.density and case.shape_noise:
                sigma = case.shape_noise / case.density**0.5 / healpix.pixel_arcmin(self.nside)
            else:
                sigma = np.mean(shear**2) ** 0.5 * 10 ** (-(case.snr_db or 0) / 20)
            rng = generator(seed_for(self.seed, 0, case), "sphere")
            shear += sigma * rng.standard_normal(shear.shape, np.float32)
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
        return Outcome(Solution(self.nside, converged), maps | {"pixels": pixels})


def _input(setup: Setup) -> GridPatch | None:
    """None for a mock of a patch, or a flat map: neither has rows on the sky."""
    task = setup.gridding.task
    return (
        task
        if isinstance(task, GridPatch) and task.data.form != "flat" and not task.data.plane
        else None
    )


def _tasks(setup: Setup) -> int:
    return bool(setup.config.sphere.nside and _input(setup))


def _needed_bytes(setups: Sequence[Setup], nside: int) -> float:
    discs = [enclosing_disc(setup.patch.grid) for setup in setups]
    middle = np.degrees(np.arcsin([centre[2] for centre, _ in discs]))
    radius = max(radius for _, radius in discs)
    band = np.ptp(
        np.sin(np.radians(np.clip([middle.min() - radius, middle.max() + radius], -90, 90)))
    )
    return 12 * nside**2 * (SKY_BYTES + BAND_BYTES * float(band) / 2)


def _choose(setups: Sequence[Setup]) -> Choice:
    first, config = setups[0], setups[0].config
    task, nside = _input(first), config.sphere.nside
    if task is None or config.patches.layout == "inscribed":
        if nside:
            raise InputError(
                "maps on the sphere need a catalogue or a HEALPix map, in the `cover` layout. "
                "Remove sphere.nside"
            )
        return {"nside": 0}, []
    if nside is None:
        several = len({setup.patch.index for setup in setups}) > 1
        wanted = several and any(setup.case.snr_db is None for setup in setups)
        fitting = healpix.pixel_arcmin(1) / (SMOOTHINGS_PER_PIXEL * first.smoothing_arcmin)
        # Rotated pixels would leave gaps among others of their own size.
        own = task.data.nside and task.data.nside // (2 if task.data.frame else 1)
        natural = own or 2 ** max(int(np.log2(fitting)), 3)
        nside = min(natural, USUAL_NSIDE) if wanted and natural >= 8 else 0
    if task.data.nside and nside > task.data.nside:
        raise InputError(f"the input map has nside {task.data.nside}. Set sphere.nside to no more")
    if not nside:
        return {"nside": 0}, []
    needed = _needed_bytes(setups, nside)
    if config.cluster.is_local and needed > machine_bytes():
        raise InputError(
            f"maps on the sphere at nside {nside} need about {needed / GB:.1f} GB, and this "
            f"machine has {machine_bytes() / GB:.1f} GB. Set sphere.nside={nside // 2}, or 0 for "
            f"none"
        )
    memory = f", which take about {needed / GB:.0f} GB of one worker" * (needed > GB)
    return {"nside": nside}, [f"Whole-survey maps at nside {nside}{memory}."]


def _job(patch: Analysed) -> Job[str | None]:
    gridded = _input(patch.setup)
    assert gridded is not None
    task = BinOnSphere(
        gridded.patch, gridded.data, gridded.mask, patch.setup.config.sphere.nside or 0
    )
    (binned,) = yield from patch.ask("maps", task, share=0)
    return patch.key(task) if binned.pixels else None


def _whole(results: Results) -> Job[WholeMaps]:
    setup, gridded = results.setup, _input(results.setup)
    assert gridded is not None
    task = SolveSphere(
        tuple(filter(None, results.of(SPHERE))), setup.config.sphere.nside or 0, gridded.data.form,
        gridded.data.has_noise, setup.case, setup.config.mock.seed, setup.spectrum,
    )  # fmt: skip
    solution = yield from only(request := Request(task, task.key(setup.case.name), "sphere"))
    caveat = f"The Wiener map of {setup.case.name} on the sphere did not converge. Use `kappa_ks`."
    return WholeMaps(request.key, () if solution.converged else (caveat,))


SPHERE: Analysis[str | None] = Analysis(
    "sphere", "maps", "sphere", _job, choose=_choose, tasks=_tasks, whole=_whole
)
