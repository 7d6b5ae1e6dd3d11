"""A damaged file ends in clean arrays or an InputError. Set MASSDIST_FUZZ_ROUNDS for more."""

import gzip
import os
import random

import healpy
import numpy as np
import pytest
from astropy.io import fits

from massdist.errors import InputError
from massdist.inputs.maps.flat import FlatMap
from tests.inputs.helpers import WRITERS, galaxies, gather, load
from tests.inputs.test_flat import E1, E2, KAPPA, SKY
from tests.inputs.test_healpix import MASKS

ROUNDS = int(os.environ.get("MASSDIST_FUZZ_ROUNDS", 15))
TOKENS = [b"-1", b"0", b"99999999999", b"nan", b"1e999", b"'", b'"', b"\n", b",", b" ", b"\0", b"T"]

SEEDS = {form: lambda path, form=form: WRITERS[form](path, galaxies(12)) for form in WRITERS} | {
    "image.fits": lambda path: fits.writeto(path, np.stack([E1, E2]), fits.Header(SKY)),
    "tiles.fits": lambda path: fits.CompImageHDU(KAPPA).writeto(path),
    "image.npy": lambda path: np.save(path, E1 + 1j * E2),
    "image.npz": lambda path: np.savez_compressed(path, g1=E1, g2=E2, sigma=E1**2),
    "sky.fits": lambda path: healpy.write_map(path, np.ones((3, 48)), dtype=np.float32),
    "partial.fits": MASKS["partial ring"],
    "sparse.fits": MASKS["sparse"],
}


def damage(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, token = chance.randrange(len(data) + 1), chance.choice(TOKENS)
        card = data.find(b"= ", at)
        match chance.randrange(6):
            case 0:
                del data[at : at + chance.choice([1, 80, len(data)])]
            case 1:
                data[at:at] = token
            case 2:
                data[at : at + len(token)] = token
            case 3 | 4 if card > 0:
                data[card + 2 : card + 22] = token.rjust(20)
            case _:
                data[at : at + 1] = chance.randbytes(1)
    return gzip.compress(data) if chance.random() < 0.1 else data


def check(data):
    if isinstance(data, FlatMap):
        columns = data.arrays
        assert all(not values[~columns["observed"]].any() for values in columns.values())
    else:
        columns = gather(data).columns
    assert all(np.isfinite(values).all() for values in columns.values())
    assert len({values.shape for values in columns.values()}) <= 1
    if "ra" in columns:
        assert np.all((columns["ra"] >= 0) & (columns["ra"] < 360) & (abs(columns["dec"]) <= 90))
    if "pixel" in columns:
        assert np.all((columns["pixel"] >= 0) & (columns["pixel"] < 12 * data.nside**2))


@pytest.mark.parametrize("form", SEEDS)
def test_damaged_files(tmp_path, form):
    SEEDS[form](path := tmp_path / f"seed.{form}")
    original = path.read_bytes()
    check(load(path))
    for number in range(ROUNDS):
        path.write_bytes(damage(original, random.Random(f"{form} {number}")))
        try:
            check(load(path))
        except InputError as error:
            assert path.name in str(error)


def test_a_wild_column_count_does_not_hang_astropy(tmp_path):
    SEEDS["tiles.fits"](path := tmp_path / "a.fits")
    data = path.read_bytes()
    at = data.index(b"TFIELDS = ") + 10
    path.write_bytes(data[:at] + b"99999999999".rjust(20) + data[at + 20 :])
    with pytest.raises(InputError, match="TFIELDS"):
        load(path)
