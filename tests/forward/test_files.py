"""Simulations as people save them: each gives the plain file's mocks, or says what is wrong."""

import gzip
import re
import shutil
import warnings
from pathlib import Path

import h5py
import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.sky.grids import SkyGrid
from tests.runs import galaxies, mocks, run

PIXEL, SIDE = 0.5, 127  # an even side has modes whose shear does not turn with the map
KAPPA = md.simulate_field((SIDE, SIDE), PIXEL, seed=2).astype("f4").astype(float)
OTHER = md.simulate_field((SIDE, SIDE), PIXEL, seed=3)
GAMMA = md.shear_from_convergence(KAPPA)
PAIR = np.array([GAMMA.real, GAMMA.imag])
ANGLE = {"ANGLE": SIDE * PIXEL / 60}
SETTINGS = {
    "peaks.bounds": False,
    "locations.methods": [],
    "statistics.filters": "crittenden:1.5",
    "statistics.measures": "l1",
    "statistics.rotations": 2,
    "patches.pixel_arcmin": 0.5,
}
TABLE = galaxies(side=0.4, density=10, redshifts=True)


@pytest.fixture(scope="module")
def unbinned(tmp_path_factory):
    return run(TABLE, tmp_path_factory.mktemp("unbinned"), SETTINGS)


@pytest.fixture(scope="module")
def binned(tmp_path_factory):
    bins = {"redshift.column": "z", "redshift.edges": [0, 0.9, 9]}
    return run(TABLE, tmp_path_factory.mktemp("binned"), SETTINGS | bins)


def npy(values):
    return lambda folder: np.save(folder / "sim.npy", values) or folder / "sim.npy"


def npz(**arrays):
    return lambda folder: np.savez(folder / "sim.npz", **arrays) or folder / "sim.npz"


def image(values, **cards):
    def write(folder):
        fits.writeto(folder / "sim.fits", values, fits.Header(cards), overwrite=True)
        return folder / "sim.fits"

    return write


def hdf5(arrays, **attributes):
    def write(folder):
        with h5py.File(folder / "sim.h5", "w") as file:
            file.update(arrays)
            file.attrs.update(attributes)
        return folder / "sim.h5"

    return write


def compressed(folder):
    (folder / "sim.gz").write_bytes(gzip.compress(hdf5({"kappa": KAPPA})(folder).read_bytes()))
    return folder / "sim.gz"


def named(**maps):
    def write(folder):
        for name, values in maps.items():
            np.save(folder / f"{name}.npy", values)
        return folder / "sky*_bin{bin}*.npy"

    return write


def outcome(found, maps, count=1, pixel_arcmin=PIXEL, **options):
    """The mocks' values, what the files were taken to be, and the warnings."""
    made = mocks(found, maps, count, pixel_arcmin=pixel_arcmin, **options)
    record = made.table("mock_sets").fillna("").iloc[0]
    return made.table("mock_statistics").value.to_numpy(), record.sky, record.warnings


NO_SIZE = {"pixel_arcmin": None}
FORMS = {
    "cube": (image(PAIR), {}, "flat shear"),
    "components last": (npy(np.moveaxis(PAIR, 0, -1)), {}, "flat shear"),
    "said to be shear": (npy(PAIR), {"settings": {"input.kind": "shear"}}, "flat shear"),
    "two arrays": (npz(g1=PAIR[0], g2=PAIR[1]), {}, "with signs [1, 1]"),
    "other signs": (
        npz(g1=PAIR[0], g2=-PAIR[1]),
        {"settings": {"input.signs": [1, -1]}},
        "with signs [1, -1]",
    ),
    "other names": (
        npz(a=OTHER, b=KAPPA),
        {"settings": {"input.columns.kappa": "b"}},
        "flat convergence",
    ),
    "one of a stack": (npy([OTHER, OTHER, KAPPA]), {"settings": {"input.index": 2}}, "convergence"),
    "axes of one": (npy(KAPPA[None, None]), {}, "flat convergence"),
    "LensTools": (image(KAPPA, **ANGLE), NO_SIZE, "127 × 127 pixels of 0.5′"),
    "HDF5": (hdf5({"kappa": KAPPA}), {}, "flat convergence"),
    "HDF5 group": (
        hdf5({"a/gamma1": PAIR[0], "a/gamma2": PAIR[1]}, angle=ANGLE["ANGLE"]),
        NO_SIZE,
        "shear",
    ),
    "compressed HDF5": (compressed, {}, "flat convergence"),
    "surface density, scaled": (npy(KAPPA * 2000), {"amplitude": 1 / 2000}, "convergence"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bins", ["unbinned", "binned"])
def test_each_form_gives_the_plain_files_mocks(request, tmp_path, form, bins):
    found, (write, options, words) = request.getfixturevalue(bins), FORMS[form]
    values, account, warned = outcome(found, write(tmp_path), **options)
    assert words in account and not warned
    np.testing.assert_allclose(values, outcome(found, npy(KAPPA)(tmp_path))[0], rtol=1e-4)


HOLED = np.where(np.arange(SIDE) < SIDE // 2, KAPPA, np.nan)
REFUSED = {
    "half missing": (npy(HOLED), "50% of its pixels have no value"),
    "surface density": (npy(KAPPA * 2000), "surface density"),
    "three for two bins": (
        npy([KAPPA] * 3),
        "3 maps, and the run has 2 bins(?s:.*)--stack realisations",
    ),
    "redshift planes": (npz(kappa=[KAPPA] * 4, redshift=[1, 2, 2, 4]), "redshifts that repeat"),
    "redshift axis": (image(np.array([KAPPA] * 3), CTYPE3="REDSHIFT"), "at 3 source redshifts"),
    "too many axes": (npy(np.ones((3, 3, 3, 8, 8))), "more axes"),
    "a catalogue": (lambda f: TABLE.to_csv(f / "a.csv") or f / "a.csv", "is a catalogue"),
    "each bin lacks another sky": (
        named(sky1_bin1=KAPPA, sky2_bin1=KAPPA, sky1_bin2=KAPPA, sky3_bin2=KAPPA),
        "sky3_bin2.npy: has no partner for bin 1",
    ),
    "counted from 0": (named(sky1_bin0=KAPPA, sky1_bin1=KAPPA), "count from 0"),
    "stacked last": (npy(np.stack([KAPPA] * 3, axis=-1)), "along the last axis"),
    "unlike grids": (named(sky1_bin1=KAPPA, sky1_bin2=KAPPA[:64]), "is not on the grid of"),
    "unlike stacks": (named(sky1_bin1=[KAPPA] * 3, sky1_bin2=[KAPPA] * 4), "fewer maps"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_cannot_be_right_is_refused(binned, tmp_path, fault):
    write, words = REFUSED[fault]
    with pytest.raises(md.InputError, match=words):
        outcome(binned, write(tmp_path), 5)


SPOTTED = np.where(np.arange(SIDE**2).reshape(SIDE, SIDE) == 77, np.nan, KAPPA)
NOISE = np.random.default_rng(0).normal(0, 0.1, PAIR.shape)
WARNED = {
    "γ₂ reversed": (npz(g1=PAIR[0], g2=-PAIR[1]), {}, r"B mode.*input.signs=\[1, -1\]"),
    "γ₁ reversed, in a cube": (image(PAIR * [[[-1]], [[1]]]), {}, r"B mode.*signs=\[-1, 1\]"),
    "both reversed": (npz(g1=-PAIR[0], g2=-PAIR[1]), {}, r"troughs.*signs=\[-1, -1\]"),
    "needless signs": (npy(PAIR), {"settings": {"input.signs": [-1, 1]}}, r"signs=\[1, 1\]"),
    "swapped": (npz(g1=PAIR[1], g2=PAIR[0]), {}, "swapped"),
    "noisy": (npz(g1=PAIR[0] + NOISE[0], g2=PAIR[1] + NOISE[1]), {}, "noise already"),
    "coarse": (npy(KAPPA), {"pixel_arcmin": 4}, r"too coarse.*\d\d% at crittenden:1.5"),
    "small": (npy(KAPPA[:24, :24]), {}, "repeated or mirrored"),
    "a gap": (npy(SPOTTED), {}, "1 of its pixels have no value"),
    "masked with zeros": (npy(np.nan_to_num(HOLED)), {}, "the mocks lack lensing there"),
    "another size": (image(KAPPA, ANGLE=2.0), {}, "ANGLE card would make its pixels 0.9449′"),
    "a pair": (npy([[KAPPA, OTHER]] * 3), {}, "input.kind=convergence"),
    "a stack that does not say": (npz(kappa=[KAPPA, OTHER]), {}, "--stack bins or"),
    "one file for each bin, unlike": (named(sky1_bin1=KAPPA, sky2_bin2=KAPPA), {}, "taken for one"),
    "a bin too many": (
        named(sky1_bin1=KAPPA, sky1_bin2=KAPPA, sky1_bin3=KAPPA),
        {},
        "sky1_bin3.npy is not used",
    ),
    "a bin 0 too": (
        named(sky1_bin0=KAPPA, sky1_bin1=KAPPA, sky1_bin2=KAPPA),
        {},
        "bin0.npy is not",
    ),
    "no stack of bins": (npy(np.moveaxis(PAIR, 0, -1)), {"stack": "bins"}, "serves every bin"),
    "too few": (npy(KAPPA), {"count": 2}, "used more than once"),
}


@pytest.mark.parametrize("fault", WARNED)
def test_what_is_doubtful_draws_one_warning(binned, tmp_path, fault):
    write, options, words = WARNED[fault]
    options = {"count": 1, "pixel_arcmin": PIXEL} | options
    options["settings"] = {"cluster.workers": 0} | options.get("settings", {})
    options["name"] = re.sub(r"\W", " ", fault)  # so that it replaces no other
    with pytest.warns(UserWarning, match=words) as caught:
        made = md.mocks(binned, write(tmp_path), prefect=False, **options)
    assert re.search(words, made.table("mock_sets", set=options["name"]).warnings.item())
    assert len(caught) == 1
    md.delete_mocks(binned, options["name"])


def test_real_simulations_draw_no_warning(unbinned, public_data, tmp_path):
    """Their shear is cut from a wider field, so that it is not periodic."""
    for name, pixel in (("kappatng_ten_maps", 0.293), ("lenstools_six_redshifts", 0.41)):
        kappas = np.load(public_data / f"{name}.npz")["kappa"].astype(float)
        shears = [md.shear_from_convergence(kappa)[40:200, 30:190] for kappa in kappas]
        path = npy([[gamma.real, gamma.imag] for gamma in shears])(tmp_path)
        _, account, warned = outcome(unbinned, path, len(shears), pixel)
        assert "flat shear" in account and not warned


def test_every_way_to_give_each_bin_its_maps_agrees(binned, tmp_path):
    skies = np.array([[KAPPA, 2 * KAPPA], [OTHER, 2 * OTHER], [-OTHER, -2 * OTHER]])
    expected, account, _ = outcome(binned, npz(kappa=skies)(tmp_path), 3)
    assert "3 realisations, each with a map for each bin" in account
    # The redshifts in these names sort the bins' files in different orders from their skies.
    by_name = {
        f"sky{n}_bin{b + 1}_z{z}": skies[n, b] for n in range(3) for b, z in enumerate((9, 10))
    }
    ways = [
        npz(kappa=skies.swapaxes(0, 1), z=[0.5, 1]),
        hdf5({"kappa": skies.swapaxes(0, 1)}, redshifts=[0.5, 1]),
        npz(kappa=skies.swapaxes(0, 1), seeds=[7, 8, 9]),
        npz(kappa=skies[:, ::-1], z=[1, 0.5], bins=[2, 1]),
        hdf5({"a/kappa": skies[:, ::-1], "a/z": [1, 0.5]}),
        image(skies[:, ::-1], CTYPE3="REDSHIFT", CRVAL3=1, CDELT3=-0.5, CRPIX3=1),
        named(**by_name),
    ]
    for write in ways:
        stack = None if write is ways[-1] else "bins"  # or listed redshifts would be weighted
        np.testing.assert_array_equal(outcome(binned, write(tmp_path), 3, stack=stack)[0], expected)


def test_a_stacks_redshifts_are_stated(binned, tmp_path):
    path = npz(kappa=[KAPPA, OTHER], z=[1.5, 0.5])(tmp_path)
    assert "maps at source redshifts 0.5, 1.5, weighted by n(z)" in outcome(binned, path)[1]
    assert "for each bin, at source redshifts 0.5, 1.5" in outcome(binned, path, stack="bins")[1]


def test_redshift_planes_are_refused_by_a_run_that_cannot_weight_them(unbinned, tmp_path):
    with pytest.raises(md.InputError, match="at 4 source redshifts, and the run has no bins"):
        outcome(unbinned, npz(kappa=[KAPPA] * 4, redshift=[1, 2, 3, 4])(tmp_path))


def test_each_bins_file_must_hold_the_same_realisations(binned, tmp_path):
    np.savez(tmp_path / "bin1.npz", kappa=[KAPPA, OTHER], seed=[1, 2])
    np.savez(tmp_path / "bin2.npz", kappa=[KAPPA, OTHER], seed=[1, 2])
    pattern = tmp_path / "bin{bin}.npz"
    assert not outcome(binned, pattern, 2)[2]
    with pytest.raises(md.InputError, match="Leave out --stack bins"):
        outcome(binned, pattern, stack="bins")
    np.savez(tmp_path / "bin2.npz", kappa=[OTHER, KAPPA], seed=[2, 1])
    with pytest.raises(md.InputError, match="in the same order"):
        outcome(binned, pattern, 2)
    np.savez(tmp_path / "bin2.npz", kappa=[OTHER, KAPPA], z=[1, 2])
    with pytest.raises(md.InputError, match=r"2 source redshifts, and \{bin\} makes it one bin"):
        outcome(binned, pattern, 2)


@pytest.mark.parametrize("folder", ["run [2]", "été (1)+"])
def test_files_are_paired_wherever_they_lie(binned, tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    for sky, values in (("9", KAPPA), ("10", OTHER)):
        (home := tmp_path / folder / sky).mkdir(parents=True)
        np.save(home / "z1.npy", values)
        np.save(home / "z2.npy", 2 * values)
    expected = outcome(binned, npz(kappa=[[OTHER, 2 * OTHER], [KAPPA, 2 * KAPPA]])(tmp_path), 2)[0]
    for pattern in (f"{folder}/*/z{{bin}}.npy", tmp_path / "**/z{bin}.np?"):
        values, _, warned = outcome(binned, pattern, 2)
        assert np.array_equal(values, expected) and not warned


def test_a_run_reads_those_forms_too(tmp_path):
    for write in (image(KAPPA, **ANGLE), hdf5({"kappa": KAPPA}, ANGLE=ANGLE["ANGLE"])):
        maps = run(write(tmp_path), tmp_path / "out", {"locations.features": 0}).maps()
        assert maps.attrs["pixel_arcmin"] == pytest.approx(PIXEL)
        np.testing.assert_allclose(maps["truth"], KAPPA - KAPPA.mean())


@pytest.mark.parametrize("length", [2, 3])
def test_a_stacks_meaning_does_not_hang_on_its_length(binned, tmp_path, length):
    stack = np.array([KAPPA, OTHER, OTHER][:length])
    by_user = outcome(binned, npz(kappa=stack)(tmp_path), length, stack="realisations")
    by_file = outcome(binned, npz(kappa=stack, seeds=np.arange(length))(tmp_path), length)
    for _, account, warned in (by_user, by_file):
        assert f"{length} realisations." in account and not warned
    np.testing.assert_array_equal(by_user[0], by_file[0])


def test_redshift_planes_are_never_taken_for_realisations(unbinned, tmp_path):
    path = npz(kappa=[KAPPA] * 3, redshift=[0.5, 1, 2])(tmp_path)
    for command in (lambda: outcome(unbinned, path), lambda: md.calibrate(unbinned, maps=path)):
        with pytest.raises(md.InputError, match="3 source redshifts, and the run has no bins"):
            command()


def on_the_sphere(nside):
    """`KAPPA` and its shear about the survey, as rows of NESTED pixels."""
    grid = SkyGrid(150, 2, 0, PIXEL, KAPPA.shape)
    pixels = hp.query_disc(nside, hp.ang2vec(150, 2, lonlat=True), np.radians(0.5), nest=True)
    at = tuple(np.rint(grid.pixels(np.transpose(hp.pix2vec(nside, pixels, nest=True)))).astype(int))
    return pd.DataFrame({"PIXEL": pixels, "KAPPA": KAPPA[at], "G1": PAIR[0][at], "G2": PAIR[1][at]})


def partial_sky(path, rows, nside):
    table = fits.BinTableHDU(rows.to_records(index=False))
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=nside, INDXSCHM="EXPLICIT")
    table.writeto(path, overwrite=True)
    return path


def test_a_healpix_shears_signs_are_checked_and_can_be_given(unbinned, tmp_path):
    rows = on_the_sphere(8192)
    right = partial_sky(tmp_path / "right.fits", rows, 8192)
    wrong = partial_sky(tmp_path / "wrong.fits", rows.assign(G2=-rows.G2), 8192)
    expected, _, quiet = outcome(unbinned, right, settings={"input.signs": [1, 1]})
    assert not quiet and re.search(r"B mode.*signs=\[1, -1\]", outcome(unbinned, wrong)[2])
    values, _, warned = outcome(unbinned, wrong, settings={"input.signs": [1, -1]})
    assert not warned and np.array_equal(values, expected)


@pytest.mark.parametrize("outside", [0.0, hp.UNSEEN])
def test_a_partial_sky_is_never_turned_off_its_own_footprint(unbinned, tmp_path, outside):
    whole = np.full(12 * 256**2, outside, "f4")
    disc = hp.query_disc(256, hp.ang2vec(150, 2, lonlat=True), np.radians(3))
    whole[disc] = np.random.default_rng(0).normal(0, 0.01, disc.size)
    np.save(path := tmp_path / "ring.npy", whole)
    with pytest.raises(md.InputError, match=r"input\.ordering"):
        outcome(unbinned, path)
    ring = {"settings": {"input.ordering": "ring"}}
    assert "too coarse" in outcome(unbinned, path, **ring)[2]
    with pytest.raises(md.InputError, match=r"does not cover the survey.*a map for each mock"):
        outcome(unbinned, path, 2, **ring)


def test_calibrate_takes_what_mocks_takes(binned, tmp_path):
    def truths(maps, **options):
        for old in list(Path(binned.path).glob("products/grid/mock0*")):
            shutil.rmtree(old) if old.is_dir() else old.unlink()
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            md.calibrate(binned, mocks=1, maps=maps, pixel_arcmin=PIXEL, prefect=False, **options)
        stored = Path(binned.path).glob("products/grid/mock0*/truth/c/0/0")
        return sorted(np.fromfile(path).std() for path in stored)

    here = {"cluster.workers": 0}
    plain = truths(npy(KAPPA)(tmp_path), settings=here)
    flipped = npz(g1=PAIR[0], g2=-PAIR[1])(tmp_path)
    assert truths(flipped, settings=here | {"input.signs": [1, -1]}) == pytest.approx(plain)
    by_bin = truths(npy([KAPPA, 3 * KAPPA])(tmp_path), stack="bins", settings=here)
    ratios = np.divide.outer(by_bin, plain)  # each case has its own place on the map
    assert all(np.isclose(row, factor).any() for row, factor in zip(ratios, [1, 2, 3], strict=True))
    sky = partial_sky(tmp_path / "sky.fits", on_the_sphere(8192)[["PIXEL", "KAPPA"]], 8192)
    in_place = KAPPA[32:96, 32:96].std()
    assert truths(sky, settings=here) == pytest.approx([in_place] * 3, rel=0.15)


def test_the_command_says_what_it_took_each_file_to_be(binned, tmp_path):
    for number in range(3):
        fits.writeto(tmp_path / f"cube{number}.fits", PAIR * [[[1]], [[-1]]], fits.Header(ANGLE))
    fits.writeto(tmp_path / "plain.fits", KAPPA, fits.Header(ANGLE))
    command = ["mocks", binned.path, "--maps", str(tmp_path / "*.fits"), "--count", "4"]
    command += ["--parameter", "sigma_8=0.8", "--set", "cluster.workers=0"]
    said = CliRunner().invoke(app, command).output
    assert "cube0.fits and 2 more files: read as flat shear, 127 × 127 pixels of 0.5′" in said
    assert "plain.fits: read as flat convergence" in said
    assert "cube0.fits and 2 more files: the simulation has a B mode" in said
    assert md.open_run(binned.path).table("mock_sets").sigma_8.item() == 0.8
