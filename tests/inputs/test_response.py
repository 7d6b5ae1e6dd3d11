"""The response is found wherever the sheared copies are, or a warning says why not."""

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.inputs.helpers import read_as_a_run
from tests.inputs.sheared import as_columns, as_rows, copies, field, write_groups, write_hdus
from tests.runs import write

GALAXIES = field()
BY_STEP = copies(GALAXIES, (0.6, 0.8))
NAMED = {"input.columns.e1": "g1_noshear"}
NOSHEAR = {"input.select.mdet_step": "noshear"}


def parquet(table):
    return lambda folder: write(folder / "g.parquet", table)


def groups(by_step, *spelled):
    return lambda folder: write_groups(folder / "g.h5", by_step, *spelled)


def divisor(folder, make, settings=None):
    data, _, warnings = read_as_a_run(make(folder), settings)
    return data.calibration.response * data.calibration.distortion, warnings


def vectors(folder):
    pairs = {f"mcal_g_{step}": list(t[["g1", "g2"]].to_numpy()) for step, t in BY_STEP.items()}
    return write(folder / "g.parquet", GALAXIES[["ra", "dec"]].assign(**pairs))


def partitions(folder):
    as_rows(BY_STEP).to_parquet(folder / "set", partition_cols=["mdet_step"], index=False)
    return folder / "set"


def files(folder):
    for step, table in BY_STEP.items():
        write(folder / f"cat_{step}.parquet", table)
    return folder


def compressed_files(folder):
    for step, table in BY_STEP.items():
        table.to_csv(folder / f"cat_{step}.csv.gz", index=False)
    return folder / "cat_noshear.csv.gz"


def flagged(folder):
    flags = np.random.default_rng(0).random((5, len(GALAXIES))) < 0.05
    by_step = {step: t.assign(flags=f) for (step, t), f in zip(BY_STEP.items(), flags, strict=True)}
    return write(folder / "g.parquet", as_columns(by_step, changed=("g1", "g2", "flags")))


def des_y3(step):
    return "catalog/metacal/" + ("unsheared" if step == "noshear" else f"sheared_{step}")


SHAPES_ONLY = {step: t if step == "noshear" else t[["g1", "g2"]] for step, t in BY_STEP.items()}
FEWER = {step: t if step == "noshear" else t[100:] for step, t in SHAPES_ONLY.items()}
LAYOUTS = {
    "columns": (parquet(as_columns(BY_STEP)), NAMED),
    "upper case": (parquet(as_columns(BY_STEP).rename(columns=str.upper)), NAMED),
    "mixed case": (
        parquet(as_columns(BY_STEP).rename(columns=lambda n: n.upper() if "1p" in n else n)),
        NAMED,
    ),
    "no suffix": (parquet(as_columns(BY_STEP).rename(columns=lambda n: n.split("_no")[0])), {}),
    "step first": (
        parquet(as_columns(BY_STEP, "{step}_{name}")),
        {"input.columns.e1": "noshear_g1"},
    ),
    "ShapePipe": (parquet(as_columns(BY_STEP, "NGMIX_{name}_{step}")), {}),
    "pairs": (vectors, {}),
    "rows": (parquet(as_rows(BY_STEP)), NOSHEAR),
    "upper-case rows": (parquet(as_rows(BY_STEP, spelled=str.upper)), NOSHEAR),
    "Rubin's rows": (
        parquet(as_rows(BY_STEP, "metaStep", lambda step: step.replace("noshear", "ns"))),
        {"input.select.metaStep": "ns"},
    ),
    "rows of any name": (parquet(as_rows(BY_STEP, "kind")), {"input.select.kind": "noshear"}),
    "rows cut as ns": (
        parquet(as_rows(BY_STEP, "which", lambda step: step.replace("noshear", "ns"))),
        {"input.select.which": "ns"},
    ),
    "no separator": (parquet(as_columns(BY_STEP, "{name}{step}")), {}),
    "uncal": (
        parquet(as_columns(BY_STEP).rename(columns=lambda n: n.replace("noshear", "uncal"))),
        {"input.columns.e1": "g1_uncal"},
    ),
    "good at every step": (flagged, {f"input.select.flags_{step}": 0 for step in BY_STEP}),
    "files": (files, NOSHEAR),
    "partitions": (partitions, NOSHEAR),
    "DES Y6": (groups(BY_STEP), {}),
    "DES Y6 by bin": (groups(BY_STEP, "mdet/{}/tomo_bin_0".format), {}),
    "DES Y3": (groups(SHAPES_ONLY, des_y3), {}),
    "TXPipe": (groups(BY_STEP, lambda step: f"shear/{step}".replace("noshear", "00")), {}),
    "other rows": (groups(FEWER), {"input.table": "mdet/noshear"}),
    "HDUs": (lambda folder: write_hdus(folder / "g.fits", BY_STEP), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_response_and_m_does_not_discard_it(tmp_path, layout):
    make, settings = LAYOUTS[layout]
    assert divisor(tmp_path, make, settings | {"input.m": 0.01}) == (pytest.approx(0.707), [])


@pytest.mark.parametrize(("steps", "expected"), [(("1p", "1m"), 0.6), (("2m", "2p", "1p"), 0.8)])
def test_one_axis_is_enough(tmp_path, steps, expected):
    some = copies(GALAXIES, (0.6, 0.8), steps)
    for make, settings in (
        (parquet(as_columns(some)), NAMED),
        (parquet(as_rows(some)), NOSHEAR),
        (groups(some), {}),
    ):
        assert divisor(tmp_path, make, settings) == (pytest.approx(expected), [])


def test_a_distortions_response_is_not_counted_twice(tmp_path):
    make = parquet(as_columns(copies(GALAXIES, (1.5, 1.5))))
    assert divisor(tmp_path, make, NAMED | {"input.shape": "distortion"})[0] == pytest.approx(1.5)


ONE_SIDED = copies(GALAXIES, steps=["1p"])
CALIBRATED = {"g1": GALAXIES.g1 / 0.7, "g2": GALAXIES.g2 / 0.7}
UNUSED = {
    "one-sided columns": (parquet(as_columns(ONE_SIDED)), NAMED, 1, "no axis has both"),
    "one-sided groups": (groups(ONE_SIDED), {}, 1, "no axis has both"),
    "one-sided rows": (parquet(as_rows(ONE_SIDED)), NOSHEAR, 1, "no axis has copies"),
    "no cut": (parquet(as_rows(BY_STEP, "variant")), {}, 1, "input.select.variant=noshear"),
    "cut beforehand": (parquet(as_rows({"noshear": GALAXIES})), NOSHEAR, 1, "20 to 30% low"),
    "lone group": (groups({"noshear": GALAXIES}), {}, 1, "20 to 30% low"),
    "a named response": (
        parquet(as_columns(BY_STEP).assign(R=0.5)),
        NAMED | {"input.columns.response": "R"},
        0.5,
        'not used: the response is taken from "R"',
    ),
    "other shapes": (
        parquet(as_columns(BY_STEP, "ngmix_{name}_{step}").assign(**CALIBRATED)),
        {},
        1,
        'none is a copy of "g1"',
    ),
    "calibrated twins": (parquet(as_columns(BY_STEP).assign(**CALIBRATED)), {}, 1, "differs from"),
    "a cut that they lack": (groups(FEWER), {"input.select.ra": [0, 150]}, 1, 'lacks "ra"'),
    "backwards": (groups(copies(GALAXIES, (-0.7, -0.7))), {}, 1, "cannot be right"),
    "a copy as the data": (groups(BY_STEP), {"input.table": "mdet/1p"}, 1, "artificially"),
    "R as m": (groups(BY_STEP), {"input.m": -0.3}, 0.49, "If it stands for that response"),
    "R as a column of m": (
        parquet(as_columns(BY_STEP).assign(m=-0.3)),
        {"input.columns.m": "m"},
        0.49,
        "If it stands for that response",
    ),
    "R as a bin's m": (
        parquet(as_columns(BY_STEP).assign(bin=1)),
        {"redshift.column": "bin", "redshift.m": [-0.3]},
        0.7,
        "Bin z1's bias",
    ),
    "files with no cut": (files, {}, 1, "input.select.mdet_step=noshear"),
    "files left out": (lambda f: files(f) / "cat_noshear.parquet", {}, 1, "leaves them out"),
    "compressed files left out": (compressed_files, {}, 1, "leaves them out"),
    "a column called type": (parquet(as_rows(BY_STEP, "type")), {}, 1, "input.select.type=noshear"),
    "selection twice": (
        groups(BY_STEP),
        {"input.selection_response": 0.01, "input.select.dec": [0, 1]},
        0.71,
        "cuts already",
    ),
}


@pytest.mark.parametrize("fault", UNUSED)
def test_a_doubtful_response_draws_one_warning(tmp_path, fault):
    make, settings, expected, words = UNUSED[fault]
    found, (warning,) = divisor(tmp_path, make, settings)
    assert found == pytest.approx(expected) and words in warning


def test_names_that_only_look_like_steps_draw_no_warning(tmp_path):
    table = GALAXIES.assign(shear_type="lensfit", telescope_type="2m", flux_1m=1.0, ccd_type="00")
    assert divisor(tmp_path, parquet(table)) == (1, [])
    assert divisor(tmp_path, groups({"patch_00": GALAXIES})) == (1, [])


def test_a_row_list_leaves_the_cuts_response_to_the_user(tmp_path):
    named = {"g1": "e_1", "g2": "e_2"}
    by_step = {
        s: t.rename(columns=named).assign(weight=1, R11=0.5, R22=0.5) for s, t in BY_STEP.items()
    }
    with h5py.File(write_groups(tmp_path / "g.h5", by_step, des_y3), "a") as file:
        file["index/select"] = np.arange(0, 1500, 2)
    settings = {"input.row_list": tmp_path / "g.h5", "input.m": 0}
    found, warnings = divisor(tmp_path, lambda folder: folder / "g.h5", settings)
    assert found == pytest.approx(0.7) and "input.selection_response=" in warnings[-1]
    published = settings | {"input.survey": "des-y3", "input.selection_response": 0.01}
    assert divisor(tmp_path, lambda folder: folder / "g.h5", published) == (pytest.approx(0.51), [])


def test_files_with_and_without_copies_draw_a_warning(tmp_path):
    write(tmp_path / "b.parquet", as_columns(BY_STEP)[:700])
    write(tmp_path / "a.parquet", as_columns({"noshear": GALAXIES})[700:])
    found, (warning,) = divisor(tmp_path, lambda folder: folder / "*.parquet", NAMED)
    assert found == pytest.approx(0.7) and "a.parquet: has no sheared copies" in warning


def test_the_stated_error_of_a_noisy_response_is_its_scatter(tmp_path):
    """Metadetection finds a few other galaxies at each step."""
    found, stated = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        by_step = {step: t[rng.random(len(t)) > 0.03] for step, t in BY_STEP.items()}
        value, warnings = divisor(tmp_path, groups(by_step))
        found.append(value)
        stated += [float(w.split("by about ")[1].split(",")[0]) for w in warnings]
    assert len(stated) >= 8 and np.mean(stated) == pytest.approx(np.std(found), rel=0.5)


def test_each_bin_has_its_own_response_or_else_the_whole_samples(tmp_path):
    table = GALAXIES.assign(bin=GALAXIES.index % 2)
    halves = [copies(table[table.bin == n], (r, r)) for n, r in enumerate((0.6, 0.8))]
    by_step = {step: pd.concat([half[step] for half in halves]) for step in BY_STEP}
    settings = {"redshift.column": "bin", "redshift.m": [0.0, 0.1]}
    data, _, warnings = read_as_a_run(write_groups(tmp_path / "g.h5", by_step), settings)
    assert [c.response for _, c in data.bins] == pytest.approx([0.6, 0.88]) and not warnings
    unbinned = {s: t if s == "noshear" else t[1:-1].drop(columns="bin") for s, t in by_step.items()}
    data, _, warnings = read_as_a_run(write_groups(tmp_path / "g.h5", unbinned), settings)
    assert [c.response for _, c in data.bins] == pytest.approx([0.7, 0.77])
    assert "Bin z2 takes the whole sample's response" in warnings[1]
