"""Surveys' own column names are found, and their flags and weights are noticed."""

import numpy as np
import pandas as pd
import pytest

from massdist.inputs.formats.base import SAMPLE_ROWS
from tests.inputs.helpers import galaxies, load, read_as_a_run, save

ROLES = ("ra", "dec", "e1", "e2", "weight")
RUBIN = ("coord_ra", "coord_dec", "i_hsmShapeRegauss_e1", "i_hsmShapeRegauss_e2")


def named(names, count=200, seed=0):
    columns = galaxies(count, seed)
    columns["ra"], columns["dec"] = 150 + columns["ra"] / 9 % 0.2, columns["dec"] / 9
    return dict(zip(names, columns.values(), strict=False))


def lensmc(*ends):
    return [f"SHE_LENSMC_{end}" for end in ends]


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (RUBIN, ("i_ra", "i_dec", "r_hsmShapeRegauss_e1", "r_hsmShapeRegauss_e2")),
        (("coord_ra", "coord_dec", "r_hsmShapeRegauss_e1", "r_hsmShapeRegauss_e2"), ()),
        (("ra", "dec", "gauss_g1", "gauss_g2"), ("x", "y", "psfOriginal_e1", "psfOriginal_e2")),
        (lensmc("UPDATED_RA", "UPDATED_DEC", "G1", "G2", "WEIGHT"), lensmc("G1_ERR", "G2_ERR")),
        (
            lensmc("RA", "DEC", "E1_CORRECTED", "E2_CORRECTED", "SHEAR_WEIGHT"),
            ("SHE_METACAL_RA", "SHE_METACAL_DEC", "SHE_METACAL_WEIGHT"),
        ),
        (("RA", "Dec", "e1", "e2", "w_iv"), ("e1_uncal", "e2_uncal")),
        (("RA", "Dec", "e1", "e2", "w_des"), ()),
        (("RA", "Dec", "e1", "e2", "w"), ("w_iv",)),
        (("ra", "dec", "gauss_g_1", "gauss_g_2", "w"), ("psfrec_g_1", "psfrec_g_2")),
    ],
)
def test_each_surveys_columns_are_found_unaided(tmp_path, names, others):
    (found,) = load(save(tmp_path, "fits", named(others, seed=1) | named(names)))
    assert found.columns == dict(zip(ROLES, names, strict=False))


def test_weights_that_go_unused_are_named_and_the_shapes_own_come_first(tmp_path):
    many = {f"band{n}_weight": np.ones(200) for n in range(60)}
    for extra, settings, words in (
        (many | {"ngmix_w": np.ones(200)}, {}, "input.columns.weight=ngmix_w"),
        (named(["weight", "ngmix_weight"], seed=1), {}, '"ngmix_weight" is named for the shapes'),
        (named(["w_iv", "w_des"], seed=1), {}, '"w_iv", "w_des"'),
        ({"w1_mag": np.ones(200)}, {}, None),
        (many, {"weight": ""}, None),
    ):
        path = save(tmp_path, "parquet", named(["ra", "dec", "ngmix_g1", "ngmix_g2"]) | extra)
        (found,) = load(path, columns={"e1": "ngmix_g1"} | settings)
        assert [words in warning for warning in found.warnings] == [True] * bool(words)


@pytest.mark.parametrize("form", ["parquet", "fits", "hdf5-group"])
def test_flags_are_noticed_among_hundreds_even_in_the_last_rows(tmp_path, form):
    rows = np.arange(SAMPLE_ROWS + 500)
    flags = {f"g_method{n}_flag": np.zeros(rows.size, bool) for n in range(200)}
    flags |= {
        "z_late_flag": rows >= rows.size - 31,
        "i_hsmShapeRegauss_flag": rows >= rows.size - 146,
    }
    path = save(tmp_path, form, named(RUBIN, rows.size) | flags)
    own, other = read_as_a_run(path, {"input.shape": "distortion"})[2]
    assert own.startswith('146 galaxies have a non-zero "i_hsmShapeRegauss_flag"')
    assert own.settings == {"input.select.i_hsmShapeRegauss_flag": 0}
    assert '"z_late_flag" (31 galaxies)' in other and not hasattr(other, "settings")


def test_many_flags_that_are_set_make_one_warning_after_the_shapes_own(tmp_path):
    flags = {f"band{n}_flag": np.arange(200) < n + 1 for n in range(40)}
    flags |= {"flag_note": ["a"] * 200, "i_hsmShapeRegauss_flag": np.arange(200) > 196}
    path, settings = save(tmp_path, "parquet", named(RUBIN) | flags), {"input.shape": "distortion"}
    own, others = read_as_a_run(path, settings)[2]
    assert own.startswith("3 galaxies") and '"band5_flag" (6 galaxies), "band6_flag", ' in others
    assert "and 30 more" in others and "Flags that are not named for the shapes are set" in others
    cut = settings | {"input.select.i_hsmShapeRegauss_flag": 0}
    assert read_as_a_run(path, cut)[2] == [others]


@pytest.mark.parametrize(("shape", "flag"), [("e1_rrg", "flag_rrg"), ("e1", "lensfit_flag")])
def test_the_shapes_flag_is_told_by_their_method(tmp_path, shape, flag):
    flags = {f"phot_flag_{n}": np.arange(200) == n for n in range(20)} | {flag: np.arange(200) < 9}
    path = save(tmp_path, "fits", named(["ra", "dec", shape, shape.replace("1", "2")]) | flags)
    assert (
        f'9 galaxies have a non-zero "{flag}"'
        in read_as_a_run(path, {"input.columns.e1": shape})[2][0]
    )


def test_parquet_flags_that_are_never_set_are_not_read(tmp_path):
    table = pd.DataFrame(named(ROLES)).assign(a_flag=False, b_flag=0, c_flag=np.arange(200) // 199)
    table.to_parquet(tmp_path / "g.parquet", row_group_size=50)
    assert load(tmp_path / "g.parquet")[0].flags.counted == ("c_flag",)
