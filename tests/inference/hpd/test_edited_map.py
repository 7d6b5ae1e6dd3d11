"""Single precision must never put a map on the wrong side of a level."""

import numpy as np
import pytest

import massdist as md
from massdist.inference.hpd import edited_map
from massdist.inference.hpd.count_bounds import _Editor, _Path


@pytest.mark.parametrize(
    ("prior", "snr_db", "masked", "unit"),
    [
        ("paper", 30, False, 1),
        ("paper", 70, False, 1),
        ("paper", 20, True, 1e6),
        ("multiscale", 5, False, 1e-6),
        ("invariant", -10, True, 1),
        ("invariant", 10, False, 1),
        ("invariant", 0, True, 1e-14),
    ],
)
def test_levels_a_hair_from_the_objective_are_told_apart(prior, snr_db, masked, unit, monkeypatch):
    kappa = unit * md.simulate_field((150, 192), 0.3, seed=1)
    mask = np.random.default_rng(0).random(kappa.shape) > 0.2 * masked
    fit = md.reconstruct(md.mock_shear(kappa, snr_db, mask=mask), prior)
    monkeypatch.setattr(edited_map, "ROUNDING", edited_map.ROUNDING / 10)  # the margin has room
    for raising in (False, True):
        budgets = np.array([fit.level(0.99) - fit.minimum])
        path = _Path(editor := _Editor(fit, None, budgets), 2 * fit.heights.std(), raising=raising)
        path._plan(budgets[0])
        for step in np.random.default_rng(1).integers(1, path._factors.size + 1, 4):
            path.go_to(step)
            exact = fit.objective(editor.map.heights + fit.baseline) - fit.minimum
            for gap in np.outer([-1, 1], np.geomspace(1e-9, 1, 19)).ravel() * fit.minimum:
                budgets[0] = exact + gap
                assert (editor.map.excess(path._sums[step]) <= budgets[0]) == (gap > 0)
