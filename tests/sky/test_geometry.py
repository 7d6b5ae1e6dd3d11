"""Grids and patches, against astropy and healpy."""

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from massdist.kernels import gridding
from massdist.sky import footprint, healpix
from massdist.sky.grids import SkyGrid, all_vectors, parse_wcs, sky_positions
from massdist.sky.patches import square_of

grids = st.builds(
    SkyGrid,
    st.floats(0, 359.99),
    st.floats(-90, 90),
    st.floats(-45, 45),
    st.floats(0.1, 60),
    st.tuples(st.integers(16, 60), st.integers(16, 60)),
)


def points_in(grid, count=50):
    return np.random.default_rng(0).uniform(-0.49, np.subtract(grid.shape, 0.51), (count, 2))


def sky(grid, points):
    return SkyCoord(*sky_positions(grid, points), unit="deg")


@given(grids)
def test_astropy_reads_the_wcs_as_the_grid(grid):
    points = points_in(grid)
    theirs = parse_wcs(grid.wcs).pixel_to_world(points[:, 1], points[:, 0])
    assert theirs.separation(sky(grid, points)).arcsec.max() < 0.01


@given(grids)
def test_shapes_turn_by_twice_the_angle_of_the_x_axis(grid):
    points = points_in(grid)
    here, ahead = (sky(grid, np.add(points, (0, step))) for step in (-1e-4, 1e-4))
    from_west = here.position_angle(ahead).rad + np.pi / 2
    expected, centres = np.exp(-2j * from_west), grid.vectors(*points.T)
    np.testing.assert_allclose(grid.spin_rotation(centres), expected, atol=2e-3)
    sums, values = np.zeros((*grid.shape, gridding.SUMS)), np.full(len(points), 0.3 + 0.4j)
    frame = grid.frame, grid.pixel_radians
    places, index, turns = gridding.project(*frame, grid.shape, *healpix.coordinates(centres))
    np.testing.assert_allclose(places.T, points, atol=1e-6)
    gridding.add_to_grid(sums.reshape(-1, gridding.SUMS), index, turns, values, np.ones(50))
    literal = np.zeros(grid.shape, complex)
    np.add.at(literal, tuple(np.rint(points).astype(int).T), values * expected)
    np.testing.assert_allclose(
        sums[..., gridding.FIRST] + 1j * sums[..., gridding.SECOND], literal, atol=3e-3
    )


@given(grids, st.floats(0, 2))
def test_the_cells_under_a_grid_miss_none_of_it(grid, rim):
    order = footprint.order_under(grid)
    runs = footprint.cells_under(grid, order, rim)
    vectors = np.concatenate(
        [grid.vectors(*points_in(grid, 2000).T), all_vectors(grid)[[0, -1]].reshape(-1, 3)]
    )
    cells = hp.vec2pix(2**order, *vectors.T, nest=True)
    assert (np.searchsorted(runs.ravel(), cells, side="right") % 2 == 1).all()


@pytest.mark.parametrize("nside", [1, 4, 32])
def test_squares_cover_their_pixel_or_lie_inside_it(nside):
    for pixel in np.random.default_rng(0).integers(12 * nside**2, size=12).tolist():
        cover, inner = (
            SkyGrid(s.ra, s.dec, s.angle, s.side_arcmin / 100, (100, 100))
            for s in (square_of(nside, pixel, layout) for layout in ("cover", "inscribed"))
        )
        rim = np.array(cover.pixels(hp.boundaries(nside, pixel, step=50, nest=True).T))
        assert 49.9 < np.abs(rim - 49.5).max() < 50.01
        assert (hp.vec2pix(nside, *all_vectors(inner).T, nest=True) == pixel).all()
        owned = pixel == hp.vec2pix(nside, *all_vectors(cover).T, nest=True).T
        assert cover.areas()[owned].sum() == pytest.approx(hp.nside2pixarea(nside, True), rel=0.02)


@given(st.integers(0, 99), st.integers(2, 5))
def test_a_footprint_does_not_depend_on_how_rows_are_divided(seed, parts):
    cells = np.random.default_rng(seed).integers(10**9, 10**9 + 10 ** (3 + seed % 6), 40_000)
    whole = footprint.index_cells(16, np.sort(cells))
    merged = footprint.merge(
        footprint.index_cells(16, np.sort(cells[n::parts])) for n in range(parts)
    )
    expected = np.unique(cells >> 2 * (16 - whole.order), return_counts=True)
    for found in (whole, merged):
        np.testing.assert_array_equal([found.cells, found.counts], expected)
