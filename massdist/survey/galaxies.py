"""A patch's stored rows, placed on its grid, and sums over them that need each galaxy."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from massdist.inference.arrays import Complexes, Floats, Ints
from massdist.inference.filters.apertures import Shapes
from massdist.inference.filters.smoothed_maps import drawn_noise
from massdist.inference.shear import Shear
from massdist.kernels import gridding as kernels
from massdist.sky import frames, healpix
from massdist.sky.grids import SkyGrid
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.layers import Layer, MaskTest, mask_test, rows_under
from massdist.survey.patches import extended

Columns = dict[str, Floats]


@dataclass(frozen=True)
class Placed:
    """One chunk. `values` are calibrated, and `turns` take a shear into the grid's frame."""

    columns: Columns
    values: np.ndarray
    places: Floats  # rows and columns
    index: Ints  # of the pixel, flat; −1 off the grid
    turns: Complexes

    @property
    def weight(self) -> Floats:
        return self.columns["weight"]


@dataclass
class Removed:
    """Rows that `placed_rows` leaves out, as unit vectors."""

    masked: list[Floats] = field(default_factory=list)
    duplicates: list[Floats] = field(default_factory=list)


def _columns_under(products: Products, data: Layer, grid: SkyGrid) -> Iterator[Columns]:
    """Chunk by chunk, the rows, each with a position and a weight."""
    for rows in rows_under(products, data, grid):
        columns = {name: rows[name].astype(float) for name in rows.dtype.names or ()}
        if data.nside:
            centres = frames.to_icrs(data.frame, healpix.centres(data.nside, rows["pixel"]))
            columns["ra"], columns["dec"] = map(np.array, healpix.coordinates(centres))
        if "sigma" in columns or "weight" not in columns:
            columns["weight"] = columns.get("sigma", np.ones(rows.size)) ** -2
        if data.bins:
            columns["bin"] = data.bin_of(columns["z"]).astype(float)
        if data.chosen:
            wanted = np.isin(columns["bin"], data.chosen)
            columns = {name: values[wanted] for name, values in columns.items()}
        yield columns


def _kept(columns: Columns, test: MaskTest, removed: list[Floats]) -> Columns:
    kept = test(vectors := healpix.unit_vectors(columns["ra"], columns["dec"]))
    removed.append(vectors[~kept])
    return {name: values[kept] for name, values in columns.items()}


def _without_duplicates(
    chunks: list[Columns], arcsec: float, removed: list[Floats]
) -> list[Columns]:
    """Of each close pair, the lighter goes. Ties go by position, so that all patches agree."""
    from scipy.spatial import KDTree

    if not chunks:
        return []
    joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    order = np.lexsort([joined[name] for name in (*sorted(joined), "weight")])
    joined = {name: values[order] for name, values in joined.items()}

    def heaviest(vectors: Floats) -> np.ndarray:
        tree = KDTree(vectors, balanced_tree=False)
        pairs = tree.query_pairs(np.radians(arcsec / 3600), output_type="ndarray")
        return np.bincount(pairs[:, 0], minlength=len(vectors)) == 0

    return [_kept(joined, heaviest, removed)]


def placed_rows(
    products: Products,
    data: Layer,
    grid: SkyGrid,
    mask: Layer | None,
    removed: Removed | None = None,
) -> Iterator[Placed]:
    """The rows that the mask lets through."""
    chunks: Iterable[Columns] = _columns_under(products, data, grid)
    if data.apart_arcsec:
        chunks = _without_duplicates(
            list(chunks), data.apart_arcsec, removed.duplicates if removed else []
        )
    lets_through = mask_test(products, mask)
    for chunk in chunks:
        columns = _kept(chunk, lets_through, removed.masked if removed else []) if mask else chunk
        sky = columns["ra"], columns["dec"]
        places, index, turns = kernels.project(grid.frame, grid.pixel_radians, grid.shape, *sky)
        if data.kind == "convergence":
            values, turns = columns["kappa"] + 0j, np.ones_like(turns)
        elif data.calibration:
            values = data.calibration.shear(columns)
            for number, (_, applied) in enumerate(data.bins):
                if applied != data.calibration and (own := columns["bin"] == number).any():
                    values[own] = applied.shear({name: v[own] for name, v in columns.items()})
        else:
            values = columns["e1"] + 1j * columns["e2"]
            turns *= frame_turn(data, columns)
        yield Placed(columns, values, places, index, turns)


def frame_turn(data: Layer, columns: Columns) -> np.ndarray | float:
    """What takes a layer's values into the equatorial frame."""
    if data.frame is None or data.kind != "shear":
        return 1.0
    return frames.shear_turn(data.frame, healpix.unit_vectors(columns["ra"], columns["dec"]))


@dataclass(frozen=True)
class Galaxies:
    """Where a patch's shapes are stored."""

    data: Layer
    grid: SkyGrid
    mask: Layer | None

    def placed(self, products: Products) -> Iterator[Placed]:
        return placed_rows(products, self.data, self.grid, self.mask)

    def each_bin(self) -> list["Galaxies"]:
        return [
            replace(self, data=replace(self.data, chosen=(n,))) for n in range(len(self.data.bins))
        ]

    def shapes(self, products: Products, factor: Floats | None = None) -> Iterator[Shapes]:
        """Those on the grid are multiplied by their pixel's `factor`."""
        for rows in self.placed(products):
            shear = rows.values * rows.turns
            if factor is not None:
                shear *= np.append(factor, 1.0)[rows.index]
            yield rows.places, rows.weight, shear, (shear.real**2 + shear.imag**2) / 2

    def in_memory(self, products: Products) -> "GalaxyArrays":
        """Those that lie on the grid."""
        chunks = []
        for rows in self.placed(products):
            columns, count = rows.columns, rows.index.size
            arrays = {
                "index": rows.index,
                "sample": columns.get("bin", np.zeros(count)).astype(int),
                "weight": rows.weight,
                "shapes": rows.values * rows.turns,
                "identity": kernels.identities(columns["ra"], columns["dec"]),
                "z": columns.get("z", np.full(count, np.nan)),
            }
            chunks.append({name: values[rows.index >= 0] for name, values in arrays.items()})
        joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
        return GalaxyArrays(shape=self.grid.shape, samples=len(self.data.bins) + 1, **joined)


@dataclass(frozen=True, eq=False)
class GalaxyArrays:
    """A patch's galaxies in memory, to be gridded many times. The last sample is in no bin."""

    shape: tuple[int, int]
    samples: int
    index: Ints
    sample: Ints
    weight: Floats
    shapes: Complexes
    identity: np.ndarray
    z: Floats

    def _total(self, values: Floats) -> Floats:
        size = self.shape[0] * self.shape[1]
        return np.asarray(np.bincount(self.index, values, size), float).reshape(self.shape)

    def weights(self) -> Floats:
        return self._total(self.weight)

    def sums(self) -> Floats:
        """Each pixel's Σw·e1, Σw·e2 and Σ|w·e|²."""
        weighted = self.weight * self.shapes
        return np.array([*map(self._total, (weighted.real, weighted.imag, np.abs(weighted) ** 2))])

    def turned(self, seed: int, number: int) -> Floats:
        """Those sums for a null, in which each shape is turned at random."""
        sums = np.zeros((self.shape[0] * self.shape[1], 3))
        kernels.add_turned(
            sums=sums,
            index=self.index,
            weight=self.weight,
            shapes=self.shapes,
            identity=self.identity,
            key=turning_key((seed, number)),
        )
        return sums.T.reshape(3, *self.shape)


def turning_key(seed: Sequence[int]) -> np.uint64:
    """With a galaxy's position it gives that galaxy's angle, so overlapping patches agree."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def noise_shears(
    arrays: GalaxyArrays | None, shear: Shear, seed: CaseSeed, count: int
) -> Iterator[Floats]:
    """(2, rows, cols) of noise on `shear`'s grid: from turned galaxies, if there are any."""
    if arrays:
        weights = arrays.weights()
        for number in range(count):
            gamma = arrays.turned(seed[0], number)[:2] / np.where(weights > 0, weights, 1)
            yield np.array([extended(part, shear.shape) for part in gamma])
    else:
        rng = generator(seed, "null")
        yield from (drawn_noise(shear, rng) for _ in range(count))
