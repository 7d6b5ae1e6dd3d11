"""Which directions lie within a MOC, or within regions."""

import numpy as np

from massdist.sky import healpix
from massdist.sky.grids import tangent_frame
from massdist.sky.healpix import Floats, Ints

MOC_ORDER = 29


def cell_orders(uniq: Ints) -> Ints:
    """Of a MOC's cells, which are numbered 4·4^order + index."""
    return np.searchsorted(4 << 2 * np.arange(MOC_ORDER + 1), uniq, side="right") - 1


def in_moc(ranges: Ints, vectors: Floats) -> np.ndarray:
    """`ranges` has a column of the runs' starts and one of their stops, each sorted."""
    cells = healpix.pixel_of(1 << MOC_ORDER, vectors)
    starts, stops = (np.searchsorted(edges, cells, side="right") for edges in ranges.T)
    return starts > stops


def in_regions(discs: Floats, corners: Floats, vectors: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Whether each direction is in a region that includes, and in one that excludes.

    A row of `discs` is a centre, the chord that reaches its edge, whether it includes, and how
    many of the `corners` are its own: none for a circle.
    """
    from matplotlib.path import Path
    from scipy.spatial import KDTree

    flat, ends = vectors.reshape(-1, 3), np.cumsum(discs[:, 5]).astype(int)
    inside = np.zeros((2, len(flat)), bool)
    near = KDTree(flat, balanced_tree=False).query_ball_point(discs[:, :3], discs[:, 3])
    for number in np.flatnonzero([len(each) for each in near]):
        rows, (*centre, _, includes, count) = np.array(near[number]), discs[number]
        if count:  # in the gnomonic plane, where great circles are straight
            frame = tangent_frame(*map(float, healpix.coordinates(np.array(centre))))
            outline, points = (
                v @ frame.T for v in (corners[ends[number] - int(count) : ends[number]], flat[rows])
            )
            rows = rows[
                Path(outline[:, :2] / outline[:, 2:]).contains_points(points[:, :2] / points[:, 2:])
            ]
        inside[0 if includes else 1, rows] = True
    return inside[0].reshape(vectors.shape[:-1]), inside[1].reshape(vectors.shape[:-1])
