"""HEALPix masks, as compressed tiles of bits. A patch expands only one tile at a time."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from massdist.sky.footprint import MAX_CELLS, Footprint
from massdist.sky.healpix import Ints
from massdist.sky.tiles import Tiles, is_set
from massdist.store.keys import product_key
from massdist.store.products import Products, checksums

FOOTPRINT_ORDER = 10  # that of the smallest patches
_WORTH_COMPRESSING = 64  # bytes


@dataclass(frozen=True, eq=False)
class _Index:
    """Tile `numbers[n]` is stored from byte `offsets[n]` up to `offsets[n + 1]`."""

    shift: int
    numbers: Ints
    offsets: Ints
    footprint: Footprint


def _packed(bits: np.ndarray) -> bytes:
    """No bytes for a full tile, and the plain ones where compression does not help."""
    if bits.min() == 255:
        return b""
    plain = bits.tobytes()
    return min(plain, zlib.compress(plain), key=len) if len(plain) > _WORTH_COMPRESSING else plain


def save_tiles(products: Products, order: int, tiles: Tiles) -> str:
    """Store the pixels of a map of that `order`, under a key made from them."""
    coarse = min(order, FOOTPRINT_ORDER)
    cells = tiles.cells(2 * (order - coarse))
    footprint = Footprint(coarse, cells, np.ones_like(cells)).coarsened(MAX_CELLS)
    packed = [_packed(bits) for bits in tiles.bits]
    steps = [np.diff(rising, prepend=0) for rising in (tiles.numbers, footprint.cells)]
    index = np.concatenate([[len(each) for each in packed], *steps]).astype("<i8")
    files = {"index": zlib.compress(index.tobytes()), "rows": b"".join(packed)}
    facts = {"order": footprint.order, "shift": tiles.shift, "tiles": len(packed)}
    sums = {name: checksums(data) for name, data in files.items()}
    key = product_key("rows", "tiles", order, facts, list(sums.values()))
    if products.finished(key) is None:
        products.save(key, facts, files.items(), sums=sums)
    return key


@lru_cache(maxsize=1024)
def _index(products: Products, key: str) -> _Index:
    facts = products.facts(key)
    stored = np.frombuffer(zlib.decompress(products.read(key, ["index"])["index"]), "<i8")
    lengths, numbers, cells = map(np.cumsum, np.split(stored, [facts["tiles"], 2 * facts["tiles"]]))
    footprint = Footprint(facts["order"], cells, np.broadcast_to(1, cells.shape))
    return _Index(facts["shift"], numbers, np.append(0, lengths), footprint)


def load_tiles_footprint(products: Products, key: str) -> Footprint:
    """It says which cells hold pixels, and not how many."""
    return _index(products, key).footprint


def in_tiles(products: Products, key: str, pixels: Ints) -> np.ndarray:
    """Which of some pixels, in rising order, the product holds."""
    index, held = _index(products, key), np.zeros(pixels.size, bool)
    firsts, stops = (
        np.searchsorted(pixels, (index.numbers + end) << index.shift) for end in (0, 1)
    )
    wanted = np.flatnonzero(firsts < stops)
    full = index.offsets[wanted] == index.offsets[wanted + 1]
    for tile in wanted[full]:
        held[firsts[tile] : stops[tile]] = True
    wanted, size = wanted[~full], 1 << index.shift
    ranges = np.transpose([index.offsets[wanted], index.offsets[wanted + 1]]).tolist()
    stored = products.read_ranges(key, "rows", ranges) if ranges else []
    for tile, data in zip(wanted, stored, strict=True):
        bits = np.frombuffer(data if 8 * len(data) == size else zlib.decompress(data), np.uint8)
        rows = slice(firsts[tile], stops[tile])
        held[rows] = is_set(bits, pixels[rows] % size)
    return held
