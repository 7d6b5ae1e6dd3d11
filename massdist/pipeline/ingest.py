"""Reading each input once, into rows sorted by sky cell, from which any patch can be cut."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from massdist.errors import InputError, redact
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.flat import FlatMap
from massdist.inputs.healpix import HealpixMap
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import calibration
from massdist.pipeline.model import ALGORITHM_VERSIONS, Job, Layer, Outcome, task
from massdist.sky import healpix
from massdist.sky.footprint import FINEST_ORDER, index_cells
from massdist.sky.grids import FlatGrid
from massdist.store.maps import save_maps
from massdist.store.products import Facts, Products, product_key
from massdist.store.rows import save_rows

Streamed = Catalogue | HealpixMap
FLAT_NAMES = {"e1": "gamma1", "e2": "gamma2", "kappa": "truth"}


@dataclass(frozen=True)
class Account:
    """How many rows were kept, and why the others were not."""

    rows: int
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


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
    if isinstance(source, HealpixMap):
        order, cells = healpix.order_of(source.nside), columns["pixel"].astype(np.int64)
    else:
        order = FINEST_ORDER
        cells = healpix.pixel_at(1 << order, columns["ra"], columns["dec"])
        columns = {name: _compact(values) for name, values in columns.items()}
    rows = np.empty(cells.size, [(n, columns[n].dtype.newbyteorder("<")) for n in sorted(columns)])
    for name, values in columns.items():
        rows[name] = values
    ranking = _order_by(cells)
    return save_rows(
        products, index_cells(order, cells[ranking]), rows.take(ranking if whole else [])
    )


def read_part(
    products: Products, source: Streamed, part: int, whole: bool, _versions: object
) -> Outcome:
    """Unless `whole`, only the footprint is stored. `_versions` ties the key to the files."""
    keys, columns = [], []
    warnings: list[str] = []
    totals: Counter[str] = Counter()
    dropped: Counter[str] = Counter()
    for chunk in source.read(part):
        totals.update(chunk.totals)
        dropped.update(chunk.dropped)
        warnings += chunk.warnings
        if chunk.totals["rows"]:
            columns = list(chunk.columns)
            keys.append(_store_chunk(products, source, chunk.columns, whole))
    facts = {"keys": keys, "totals": totals, "dropped": dropped, "warnings": warnings}
    return Outcome(facts | {"columns": columns}, needs=keys)


def reading_job(source: Streamed, part: int, whole: bool, fingerprints: dict[str, str]) -> Job:
    versions = [fingerprints[url] for url in source.urls]
    return (yield [task("read", "", read_part, source, part, whole, versions, stage="reading")])[0]


def streamed_layer(
    source: Streamed, parts: list[Facts], settings: InputSettings
) -> tuple[Layer, Account]:
    """The layer that the parts of one map, or of all the catalogues, make together."""
    totals: Counter[str] = Counter()
    dropped: Counter[str] = Counter()
    for part in parts:
        totals.update(part["totals"])
        dropped.update(part["dropped"])
    if not totals["rows"]:
        causes = "; ".join(f"{count:,}: {reason}" for reason, count in dropped.items())
        what, settle = ("pixels", "input.columns and input.mask_threshold")
        if isinstance(source, Catalogue):
            what, settle = "galaxies", "input.select and input.columns"
        raise InputError(
            f"{redact(source.url)}: no {what} are left ({causes or 'it has no rows'}). "
            f"Check {settle}"
        )
    keys = tuple(key for part in parts for key in part["keys"])
    warnings = tuple(warning for part in parts for warning in part["warnings"])
    account = Account(round(totals["rows"]), dict(dropped), warnings)
    if isinstance(source, HealpixMap):
        has_noise = any("sigma" in part["columns"] for part in parts)
        return Layer("healpix", source.kind, keys, source.nside, has_noise=has_noise), account
    applied = calibration(settings, totals) if source.kind == "shear" else None
    return Layer("galaxies", source.kind, keys, calibration=applied), account


def flat_layer(products: Products, flat: FlatMap, scale: float | None) -> tuple[Layer, Account]:
    """`scale` is the pixel size to assume if the map states none."""
    maps = {FLAT_NAMES.get(name, name): values for name, values in flat.arrays.items()}
    observed = maps["observed"]
    digests = {
        name: hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()
        for name, values in sorted(maps.items())
    }
    key = product_key("flat", "", ALGORITHM_VERSIONS["flat"], observed.shape, digests)
    if products.finished(key) is None:
        save_maps(products, key, {}, maps)
    grid = FlatGrid(observed.shape, flat.pixel_arcmin or scale, flat.wcs)
    missing = {"unobserved": int((~observed).sum())} if not observed.all() else {}
    return Layer("flat", flat.kind, (key,), grid=grid), Account(int(observed.sum()), missing)
