import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from massdist.inference.hpd.local_objective import Block, CoefficientWindow, WholeMap
from massdist.inference.priors.wavelets import wavelets_for
from tests.literal import model

NAMES = ["haar", "db2", "db3", "db8", "db11", "db38", "sym5", "coif2"]
shapes = st.tuples(st.integers(2, 70), st.integers(2, 70))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("shape", "levels"), [((64, 64), 6), ((40, 200), 3), ((2, 2), 1)])
def test_transform_is_that_of_pywavelets(name, shape, levels):
    values, wavelets = (
        np.random.default_rng(0).normal(size=shape),
        wavelets_for(shape, name, levels),
    )
    packed, slices = model.wavedec(values, name, levels)
    assert_allclose(wavelets.analyse(values), packed, atol=1e-13)
    assert_allclose(wavelets.synthesise(values), model.waverec(values, slices, name), atol=1e-13)


@given(shapes, st.sampled_from(NAMES), st.integers(1, 8))
def test_any_shape_matches_the_literal_transform(shape, name, levels):
    values, wavelets = (
        np.random.default_rng(0).normal(size=shape),
        wavelets_for(shape, name, levels),
    )
    depth = wavelets.levels
    assert_allclose(wavelets.analyse(values), model.analyse(values, name, depth), atol=1e-13)
    assert_allclose(wavelets.synthesise(values), model.synthesise(values, name, depth), atol=1e-13)
    assert_array_equal(wavelets.scales(), model.weights(shape, np.arange(depth + 1), depth))


@pytest.mark.parametrize("shape", [(64, 64), (65, 65), (45, 90), (3, 131)])
def test_synthesis_is_both_the_adjoint_and_the_inverse(shape):
    image, packed = np.random.default_rng(1).normal(size=(2, *shape))
    wavelets = wavelets_for(shape, "db8")
    forward = np.vdot(wavelets.analyse(image), packed)
    assert forward == pytest.approx(np.vdot(image, wavelets.synthesise(packed)), abs=1e-11)
    assert_allclose(wavelets.synthesise(wavelets.analyse(image)), image, atol=1e-13)


@pytest.mark.parametrize("kind", [CoefficientWindow, WholeMap])
@given(shapes, st.sampled_from(NAMES), st.integers(1, 8), st.integers(0, 999))
def test_window_is_the_transform_of_a_block(kind, shape, name, levels, seed):
    rng, wavelets = np.random.default_rng(seed), wavelets_for(shape, name, levels)
    block = Block(*rng.integers(-80, 80, 2), *rng.integers(1, shape, endpoint=True))
    window, values = kind(wavelets, block), rng.normal(size=(block.rows, block.cols))
    image, packed = np.zeros((2, *shape))
    image[block.index(shape)] = values
    packed.ravel()[window.indices] = window.analyse(values)
    assert_allclose(packed, wavelets.analyse(image), atol=1e-12)
    assert_array_equal(window.scales, wavelets.scales().ravel()[window.indices])
    packed = rng.normal(size=shape)
    expected = wavelets.synthesise(packed)[block.index(shape)]
    assert_allclose(window.synthesise(packed.ravel()[window.indices]), expected, atol=1e-12)
