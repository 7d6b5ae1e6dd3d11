"""Reading each input once, into rows sorted by sky cell, from which any patch can be cut."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from massdist.engine.tasks import Outcome, Task
from massdist.errors import InputError, redact
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.inputs.catalogues.health import row_warnings
from massdist.inputs.catalogues.response import measured_response
from massdist.inputs.catalogues.response_account import response_notes, response_warnings
from massdist.inputs.catalogues.surveys import calibration
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.maps.healpix import HealpixMap
from massdist.inputs.masks.outlines import Outlines
from massdist.inputs.masks.tiled import TiledMask
from massdist.inputs.settings import InputSettings
from massdist.sky import frames, healpix
from massdist.sky.footprint import FINEST_ORDER, index_cells
from massdist.sky.grids import FlatGrid
from massdist.sky.tiles import Tiles
from massdist.store.keys import product_key
from massdist.store.maps import save_maps
from massdist.store.products import Products
from massdist.store.rows import save_rows
from massdist.store.tiles import save_tiles
from massdist.survey.layers import Layer

Streamed = Catalogue | HealpixMap | TiledMask
FLAT_VERSION, CACHED_ROWS = 1, 8192
FLAT_NAMES = {"e1": "gamma1", "e2": "gamma2", "kappa": "truth"}


@dataclass(frozen=True)
class Account:
    """How many rows were kept, and why the others were not."""

    rows: int
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def _order_by(cells: np.ndarray) -> np.ndarray:
    """A stable argsort. Sorting cell and row number as one integer is five times as fast."""
    bits = cells.size.bit_length()
    if int(cells.max()).bit_length() + bits > 62:
        return np.argsort(cells, kind="stable")
    return np.sort(cells << bits | np.arange(cells.size)) & ((1 << bits) - 1)


def _compact(values: np.ndarray) -> np.ndarray:
    """In single precision, if that loses nothing. Most catalogues' shapes are saved so."""
    if values[0] == np.float32(values[0]) and np.array_equal(single := values.astype("f4"), values):
        return single
    return values


def _store_chunk(
    products: Products, source: Streamed, columns: dict[str, np.ndarray], whole: bool
) -> str:
    if isinstance(source, TiledMask):
        return save_tiles(products, healpix.order_of(source.mask.nside), Tiles(**columns))
    if isinstance(source, HealpixMap):
        order, cells = healpix.order_of(source.nside), columns["pixel"].astype(np.int64)
        if source.frame:  # filed by where they lie in RA and Dec
            centres = frames.to_icrs(source.frame, healpix.centres(source.nside, cells))
            cells = healpix.pixel_of(source.nside, centres)
    else:
        order = FINEST_ORDER
        cells = healpix.pixel_at(1 << order, columns["ra"], columns["dec"])
        columns = {name: _compact(values) for name, values in columns.items()}
    rows = np.empty(cells.size, [(n, columns[n].dtype.newbyteorder("<")) for n in sorted(columns)])
    for start in range(0, cells.size, CACHED_ROWS):
        for name, values in columns.items():
            rows[name][start : start + CACHED_ROWS] = values[start : start + CACHED_ROWS]
    ranking = _order_by(cells)
    return save_rows(
        products, index_cells(order, cells[ranking]), rows.take(ranking if whole else [])
    )


@dataclass(frozen=True)
class Part:
    """`keys` are the stored chunks of one part of a file."""

    keys: list[str]
    totals: dict[str, float]
    dropped: dict[str, int]
    warnings: list[str]
    columns: list[str]


@dataclass(frozen=True)
class ReadPart(Task[Part]):
    kind, version = "read", 4

    source: Streamed
    part: int
    whole: bool  # otherwise, only the footprint is stored
    fingerprints: list[str]  # which tie the key to the files

    def run(self, products: Products) -> Outcome[Part]:
        keys, columns = [], []
        warnings: list[str] = []
        totals: Counter[str] = Counter()
        dropped: Counter[str] = Counter()
        for chunk in self.source.read(self.part):
            totals.update(chunk.totals)
            dropped.update(chunk.dropped)
            warnings += chunk.warnings
            if chunk.totals["rows"]:
                columns = list(chunk.columns)
                keys.append(_store_chunk(products, self.source, chunk.columns, self.whole))
        return Outcome(Part(keys, dict(totals), dropped, warnings, columns), needs=keys)


def summed(tallies: Iterable[Mapping[str, float]]) -> Counter[str]:
    """Unlike adding counters, this keeps the sums that are negative."""
    total: Counter[str] = Counter()
    for tally in tallies:
        total.update(tally)
    return total


def _nothing_left(source: Streamed, dropped: Mapping[str, float]) -> InputError:
    causes = "; ".join(f"{count:,}: {reason}" for reason, count in dropped.items())
    what, settle = ("pixels", "input.columns, input.mask_threshold and input.mask_marks")
    if isinstance(source, Catalogue):
        what, settle = "galaxies", "input.select and input.columns"
    return InputError(
        f"{redact(source.url)}: no {what} are left ({causes or 'it has no rows'}). Check {settle}"
    )


def streamed_layer(
    source: Streamed, parts: list[Part], settings: InputSettings
) -> tuple[Layer, Account]:
    """The layer that the parts of one map, or of all the catalogues, make together."""
    totals = summed(part.totals for part in parts)
    dropped = summed(part.dropped for part in parts)
    marks_bad = isinstance(source, TiledMask) and settings.mask_marks == "bad"
    if not totals["rows"] and not marks_bad:
        raise _nothing_left(source, dropped)
    keys = tuple(key for part in parts for key in part.keys)
    warnings = tuple(warning for part in parts for warning in part.warnings)
    account = Account(round(totals["rows"]), dict(dropped), warnings)
    if isinstance(source, TiledMask):
        mask = source.mask
        return Layer(
            "tiles", "mask", keys, mask.nside, frame=mask.frame, marks_bad=marks_bad
        ), account
    if isinstance(source, HealpixMap):
        has_noise = any("sigma" in part.columns for part in parts)
        layer = Layer(
            "healpix", source.kind, keys, source.nside, has_noise=has_noise, frame=source.frame
        )
        return layer, account
    warnings += tuple(row_warnings(totals, dropped, source.columns.get("weight")))
    applied = calibration(settings, totals) if source.kind == "shear" else None
    notes: tuple[str, ...] = ()
    if applied and "e1" in source.columns:
        warnings += tuple(response_warnings(source, settings, totals, applied.distortion))
        notes = tuple(response_notes(source, measured_response(totals, applied.distortion)))
    layer = Layer(
        "galaxies",
        source.kind,
        keys,
        calibration=applied,
        plane=source.plane,
        apart_arcsec=settings.deduplicate_arcsec,
    )
    return layer, replace(account, warnings=warnings, notes=notes)


def _stored(products: Products, maps: dict[str, np.ndarray]) -> str:
    """Under a key made from their content."""
    key = product_key("flat", "", FLAT_VERSION, sorted(maps.items()))
    if products.finished(key) is None:
        save_maps(products, key, {}, maps)
    return key


def whole_mask_layer(
    products: Products, mask: FlatMap | Outlines, settings: InputSettings
) -> Layer:
    if isinstance(mask, FlatMap):
        layer = flat_layer(products, mask, None)[0]
    else:
        frame = None if settings.assume_equatorial else mask.frame
        layer = Layer(mask.form, "mask", (_stored(products, mask.arrays),), frame=frame)
    return replace(layer, marks_bad=settings.mask_marks == "bad")


def flat_layer(products: Products, flat: FlatMap, scale: float | None) -> tuple[Layer, Account]:
    """`scale` is the pixel size to assume if the map states none."""
    maps = {FLAT_NAMES.get(name, name): values for name, values in flat.arrays.items()}
    observed, key = maps["observed"], _stored(products, maps)
    grid = FlatGrid(observed.shape, flat.pixel_arcmin or scale, flat.wcs)
    missing = {"unobserved": int((~observed).sum())} if not observed.all() else {}
    return Layer("flat", flat.kind, (key,), grid=grid), Account(int(observed.sum()), missing)
