"""Random combinations of response, biases, cuts, bins and column types give the manual's shear."""

import numpy as np
import pandas as pd
import pytest

import massdist as md
from tests.inputs.helpers import save
from tests.inputs.sheared import SHEARS, as_columns, as_rows, field, write_groups

EDGES, SIZES = [0.1, 0.7, 1.3], [0.3, 0.7]
SOURCES = ("none", "response", "r11 and r22", "columns", "rows", "groups")


def catalogue(rng):
    """By step. Sizes and redshifts are in hundredths, so that many lie on a cut or an edge."""
    table = field(4000, rng.integers(99))
    means = {"m": -0.05, "c1": 0.01, "c2": -0.02, "R": 0.75, "R11": 0.6, "R22": 0.8, "weight": 1}
    table = table.assign(
        **{name: rng.normal(mean, 0.02, len(table)) for name, mean in means.items()}
    )
    size, z = rng.uniform(0.1, 0.9, len(table)), rng.uniform(0, 1.4, len(table)).round(2)
    by_step = {}
    for step, (first, second) in ({"noshear": (0, 0)} | SHEARS).items():
        g1, g2 = table.g1 + (0.5 + z / 4) * first, table.g2 + (0.6 + z / 4) * second
        sheared = (size + 0.1 * (g1 + g2)).round(2)
        by_step[step] = table.assign(g1=g1, g2=g2, size=sheared, z=z)
    return by_step


def drawn_settings(rng, source):
    def perhaps(**entries):
        return entries if rng.random() < 0.5 else {}

    columns = {"response": {"response": "R"}, "r11 and r22": {"r11": "R11", "r22": "R22"}}
    given = {
        "columns": columns.get(source, {}) | perhaps(m="m") | perhaps(c1="c1", c2="c2"),
        "select": perhaps(size=SIZES),
        "signs": rng.choice([1, -1], 2).tolist(),
    }
    given |= perhaps(m=float(rng.choice([0, 0.03]))) | perhaps(selection_m=0.02)
    given |= perhaps(selection_response=0.015) | perhaps(subtract_mean=True)
    given |= perhaps(shape="distortion")
    bins = {"column": "z", "edges": EDGES} | perhaps(m=[-0.01, 0.04]) | perhaps(closed="high")
    return given, perhaps(**bins)


def formula(by_step, source, axes, given, bias):
    """docs/inputs.md's, for galaxies that have passed the cuts."""
    table, columns = by_step["noshear"], given["columns"]

    def mean(values, of=table):
        return np.average(values, weights=of.weight)

    shape = table.g1 + 1j * table.g2
    halving = 2 * (1 - mean(np.abs(shape) ** 2) / 2) if "shape" in given else 1
    response = {
        "none": 1,
        "response": mean(table.R),
        "r11 and r22": mean(table.R11 + table.R22) / 2,
    }
    slopes = [
        sum(
            sign * mean(by_step[f"{axis}{side}"][f"g{axis}"], by_step[f"{axis}{side}"])
            for side, sign in (("p", 1), ("m", -1))
        )
        / (0.02 * halving)
        for axis in axes
    ]
    total = response.get(source, np.mean(slopes)) + given.get("selection_response", 0)
    total *= 1 + ("m" in columns) * mean(table.m) + given.get("m", 0) + bias
    shape = shape / halving - ("c1" in columns) * (table.c1 + 1j * table.c2)
    shape -= ("subtract_mean" in given) * mean(shape)
    shear = shape.to_numpy() / (total * (1 + given.get("selection_m", 0)))
    return np.column_stack([shear.real, shear.imag]) * given["signs"]


def calibrated(by_step, source, axes, given, bins):
    if given["select"]:
        by_step = {step: t[t["size"].between(*SIZES)] for step, t in by_step.items()}
    table = by_step["noshear"][["ra", "dec", "weight"]].copy()
    table[["e1", "e2"]] = formula(by_step, source, axes, given, 0)
    closed = "right" if "closed" in bins else "left"
    for n in range(2) if bins else ():
        own = {s: t[t.z.between(*EDGES[n : n + 2], inclusive=closed)] for s, t in by_step.items()}
        bias = bins.get("m", [0, 0])[n]
        table.loc[own["noshear"].index, ["e1", "e2"]] = formula(own, source, axes, given, bias)
    return table


def written(folder, rng, by_step, source):
    """The file, and the settings that its layout needs."""
    if source == "groups":
        return write_groups(folder / "g.h5", by_step), {}
    table, settings = by_step["noshear"], {}
    if source == "rows":
        table, settings = as_rows(by_step), {"input.select.mdet_step": "noshear"}
    elif source == "columns":
        table = as_columns(by_step, changed=("g1", "g2", "size"))
        table = table.rename(columns=lambda name: name.removesuffix("_noshear"))
    table = table.rename(columns=rng.choice([str.upper, str]))
    columns = {
        name: np.array(v.tolist() if v.dtype.kind == "O" else v) for name, v in table.items()
    }
    return save(folder, rng.choice(["parquet", "fits", "npz"]), columns), settings


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(36))
def test_the_gridded_shear_is_the_formulas(tmp_path, seed):
    rng, source = np.random.default_rng(seed), SOURCES[seed % len(SOURCES)]
    by_step, (given, bins) = catalogue(rng), drawn_settings(rng, source)
    axes = [(1, 2), (1,), (2,)][rng.integers(3)]
    types = {name: rng.choice(["f4", "f8"]) for name in list(by_step["noshear"])[2:]}
    held = {
        step: table.astype(types)
        for step, table in by_step.items()
        if step == "noshear" or int(step[0]) in axes
    }
    path, settings = written(tmp_path, rng, held, source)
    settings = {"input": given, "redshift": bins} | settings
    found = md.grid_catalogue(path, 1.0, settings=settings)
    expected = md.grid_catalogue(pd.DataFrame(calibrated(by_step, source, axes, given, bins)), 1.0)
    np.testing.assert_allclose(found.gamma, expected.gamma, rtol=1e-5, atol=1e-6)
