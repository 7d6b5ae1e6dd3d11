import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import massdist as md
from massdist.inference.hpd import physicality
from massdist.inference.hpd.local_objective import Block, LocalObjective
from massdist.inference.hpd.locations import Mover, contour_about
from tests.inference.cases import NOISES, PRIORS, literal_problem, observe, with_halo
from tests.literal import locations as literal

CENTRE = (30, 22)
COMPASS = np.array([f(np.arange(64) * np.pi / 32) for f in (np.cos, np.sin)])


def halo_fit(shape=(64, 64), noise="white", prior="paper", snr_db=7):
    return md.reconstruct(observe(with_halo(shape, CENTRE), noise, snr_db), prior)


def reach(location):
    """How far the contour extends from the feature in each of 64 directions."""
    return ((location.contour - location.position) @ COMPASS).max(axis=0)


def any_region(name, shape):
    rows, cols = np.indices(shape)
    return {
        "halo": literal.disc(shape, CENTRE, 7),
        "corner": literal.disc(shape, (0, 1), 4),
        "pixel": (rows == 50) & (cols == 40),
        "scattered": (rows % 29 == 1) & (cols % 21 == 1),
        "half": cols < rows,
    }[name]


@pytest.mark.parametrize("name", ["halo", "corner", "pixel", "scattered", "half"])
@pytest.mark.parametrize(("shape", "noise"), [((64, 64), "white"), ((65, 51), "masked")])
def test_inpainting_and_physicality_match_the_literal_ones(shape, noise, name):
    fit, region = halo_fit(shape, noise), any_region(name, shape)
    feature, expected = (
        physicality.extract_feature(fit, region),
        literal.feature(fit.heights, region),
    )
    found = np.zeros(shape)
    found[feature.block.index(shape)] = feature.values
    assert_allclose(found, expected, atol=1e-11)
    margin = literal_problem(fit, "db8").objective(fit.kappa - expected) - fit.level(0.99)
    test = md.physicality(fit, region)
    assert test.margin == pytest.approx(margin, rel=1e-9)
    assert test.physical == (name in ("halo", "half"))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_local_objective_is_the_full_one(prior, noise):
    fit, rng = halo_fit((45, 40), noise, prior), np.random.default_rng(0)
    objective = LocalObjective(fit, fit.kappa.copy())
    for block in (Block(5, 9, 6, 3), Block(-2, 38, 5, 5), Block(3, 0, 45, 40)):
        change, changed = rng.random((block.rows, block.cols)), fit.kappa.copy()
        changed[block.index(changed.shape)] += change
        assert objective(block, change) == pytest.approx(fit.objective(changed), rel=1e-11)
        for step in (change, 1e-3 * change, -1e-3 * change):
            assert objective.least_penalty(block, step) <= objective.penalty(block, step)
        misfits = objective.misfit_at_every_shift(block, change)
        for shift in ((0, 0), (3, -7), (-20, 1)):
            expected = objective.misfit(block.moved(*shift), change)
            assert misfits[shift] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_both_searches_match_the_literal_ones_with_each_prior(prior, noise):
    fit = halo_fit((65, 51), noise, prior)
    region, level = literal.disc((65, 51), CENTRE, 8), fit.level(0.99)
    removed = literal.feature(fit.heights, region)
    accepts = literal.acceptance(fit.kappa, removed, fit.objective, level)
    split, nested = literal.n_splitting(accepts, region.sum(), 16), literal.inverse_nesting(accepts)
    mover = Mover(fit, physicality.extract_feature(fit, region))
    # Batches of pointings, in any order, give what one pass gives.
    assert mover.along_pointings(range(15, -1, -1), 16, level) == split[::-1]
    assert sorted(mover.ring_by_ring(level)) == sorted(nested)
    assert len(nested) > 5
    for method, shifts in (("n-splitting", split), ("inverse-nesting", nested)):
        where = md.locate(fit, CENTRE, 8, 16, method=method)
        assert where.physical
        assert_allclose(reach(where), (np.array(shifts) @ COMPASS).max(axis=0), atol=1e-12)


def test_noise_is_not_physical_and_has_no_contour():
    where = md.locate(halo_fit(), (8, 50), 5)
    assert not where.physical
    assert where.margin < 0
    assert where.contour.shape == (0, 2)


def test_default_region_is_sized_from_the_profile():
    fit = halo_fit(snr_db=20)
    # exp(−r²/18) falls to a fifth at r = 5.4.
    assert physicality.profile_radius(fit.heights, CENTRE) == 6
    assert md.locate(fit, CENTRE).margin == md.locate(fit, CENTRE, 6).margin


@pytest.mark.parametrize(
    ("shifts", "corners"),
    [([(0, 0)], [(5, 7)]), ([(1, -1), (-2, 2), (-1, 1)], [(3, 9), (6, 6)])],
)
def test_contour_may_be_a_point_or_a_line(shifts, corners):
    assert_array_equal(contour_about((5, 7), shifts), corners)


@given(
    st.tuples(st.integers(12, 40), st.integers(12, 40)),
    st.floats(0, 25),
    st.floats(1, 30),
    st.sampled_from(["n-splitting", "inverse-nesting"]),
    st.integers(0, 999),
)
def test_searches_end_and_every_corner_is_credible(shape, snr_db, radius, method, seed):
    centre = tuple(np.random.default_rng(seed).integers(shape))
    fit = md.reconstruct(observe(with_halo(shape, centre, seed), snr_db=snr_db), "multiscale")
    where = md.locate(fit, centre, radius, 8, method=method)
    feature = physicality.extract_feature(fit, literal.disc(shape, centre, radius))
    removed = np.zeros(shape)
    removed[feature.block.index(shape)] = feature.values
    accepts = literal.acceptance(fit.kappa, removed, fit.objective, fit.level(0.99))
    assert where.physical == (len(where.contour) > 0) == (where.margin > 0)
    assert all(accepts(tuple(shift)) for shift in (where.contour - centre).astype(int))


def test_bolshoi_halo_is_physical_and_its_contour_grows_with_the_noise(public_data):
    kappa, sizes = np.load(public_data / "bolshoi_cluster.npy"), []
    for snr_db in (20, 17, 15, 12):
        fit = md.reconstruct(md.mock_shear(kappa, snr_db, seed=1), levels=8)
        split = md.locate(fit, (142, 141), radius=8)
        nested = md.locate(fit, (142, 141), radius=8, method="inverse-nesting")
        assert split.physical
        assert np.abs(reach(split) - reach(nested)).max() <= 1 + 1e-12
        sizes.append(reach(split).mean())
    assert (np.diff(sizes) > 0).all()
