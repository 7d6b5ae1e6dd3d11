import numpy as np
import pytest
from lenspack.image.inversion import ks93
from lenspack.image.transforms import starlet2d
from lenspack.peaks import find_peaks2d
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

from massdist.inference.filters.bands import bands_of, snr_maps
from massdist.inference.filters.kinds import Filter
from massdist.inference.filters.measures import Measures
from massdist.likelihood.covariance import fit_to_mocks

EDGES = np.arange(-3, 3.1, 0.5)


def gaussian_field(side, sigma, seed=0):
    field = np.random.default_rng(seed).standard_normal((side, side))
    field = ndimage.gaussian_filter(field, sigma, mode="wrap")
    return ((field - field.mean()) / field.std()).astype("f4")


def measured(field, *names):
    measures = Measures(names, tuple(EDGES))
    (values,) = measures.of(field, np.zeros(field.shape, "i1"), np.ones(field.shape, bool), 1.0)
    return {name: values[measures.labels["measure"] == name] for name in measures.labels["measure"]}


@pytest.mark.parametrize("sigma", [0.5, 3])
def test_histograms_match_lenspack_and_numpy(sigma, monkeypatch):
    monkeypatch.setattr(np.lib, "pad", np.pad, raising=False)  # lenspack predates NumPy 2
    field = gaussian_field(200, sigma)
    found, inner = measured(field, "peaks", "minima", "pdf", "l1"), field[1:-1, 1:-1].astype(float)
    assert_array_equal(found["peaks"], np.histogram(find_peaks2d(field)[2], EDGES)[0])
    assert_array_equal(found["minima"], np.histogram(-find_peaks2d(-field)[2], EDGES)[0])
    assert_array_equal(found["pdf"], np.histogram(inner, EDGES)[0])
    assert_allclose(found["l1"], np.histogram(inner, EDGES, weights=abs(inner))[0])


def test_starlet_bands_match_lenspack():
    gamma = np.random.default_rng(0).standard_normal((2, 255, 255))
    bands = bands_of(Filter.named("starlet:4"), 1.0, (255, 255), alone=False)
    ours = snr_maps(np.array([*gamma, np.full((255, 255), 2)]), bands, with_b=True)
    for mode, maps in zip(ks93(*gamma), zip(*ours, strict=True), strict=True):
        theirs = starlet2d(np.pad(mode, 32, "wrap"), 4)[:4, 32:-32, 32:-32]
        for own, other in zip(maps, theirs, strict=True):
            assert_allclose(own / own.std(), other / other.std(), atol=1e-4)
            assert own.std() == pytest.approx(1, abs=0.06)


def test_minkowski_functionals_match_tomita():
    side, sigma = 2048, 4
    found, slope = measured(gaussian_field(side, sigma), "minkowski"), 1 / (2 * sigma**2)
    expected = {
        "v0": stats.norm.sf(EDGES),
        "v1": np.sqrt(slope) / 2 * np.exp(-(EDGES**2) / 2),
        "v2": slope / (2 * np.pi) * EDGES * stats.norm.pdf(EDGES),
    }
    for name, curve in expected.items():
        assert_allclose(found[name] / side**2, curve, atol=0.03 * curve.max(), err_msg=name)


def test_minkowski_functionals_match_pynkowski():
    mf = pytest.importorskip("pynkowski")
    field = np.exp(0.3 * gaussian_field(1024, 6))
    field = (field - field.mean()) / field.std()
    found, data = measured(field, "minkowski"), mf.DataArray(field.astype(float), normalise=False)
    fine = np.arange(-3, 3.01, 0.125)  # it averages over each step
    for name, functional, factor in (("v0", mf.V0, 1), ("v1", mf.V1, 4), ("v2", mf.V2, 1)):
        theirs = factor * functional(data, fine, verbose=False)[::4]
        assert_allclose(found[name] / 1022**2, theirs, atol=0.04 * theirs.max(), err_msg=name)


def test_a_disc_and_a_ring_have_their_length_and_topology():
    radius = np.hypot(*np.mgrid[-60:61, -60:61] + 0.3).astype("f4")
    for field, length, euler in ((30 - radius, 30, 1), (8 - abs(radius - 30), 60, 0)):
        found = {name: values[6] for name, values in measured(field, "minkowski").items()}
        assert found["v1"] == pytest.approx(2 * np.pi * length, rel=2e-3)
        assert found["v2"] == euler


def test_p_values_are_uniform_even_with_few_mocks_and_repeated_entries():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((8, 8))
    draws = rng.standard_normal((1000, 21, 8)) @ np.column_stack([mixing, mixing.sum(axis=1)])
    fits = [fit_to_mocks(each[0], each[1:]) for each in draws]
    assert {fit.size for fit in fits} == {8}
    assert stats.kstest([fit.p_value for fit in fits], "uniform").pvalue > 0.01
    assert np.mean([fit.chi2 for fit in fits]) == pytest.approx(8 * 21 / 20, rel=0.06)
    assert np.isnan(fit_to_mocks(draws[0, 0], draws[0, 1:11]).chi2)
