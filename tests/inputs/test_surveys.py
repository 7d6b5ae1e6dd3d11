"""Calibrations against their formulas, written out."""

import numpy as np
import pytest

from massdist.errors import InputError
from massdist.inputs.catalogues.surveys import calibration
from massdist.inputs.detect import describe
from massdist.inputs.settings import InputSettings
from tests.inputs.helpers import galaxies, gather, save

RA, DEC, E1, E2, WEIGHT = galaxies().values()
M, C1, C2, R11, R22, RMS = np.random.default_rng(1).normal(
    [[-0.1], [0.01], [-0.02], [0.7], [0.8], [0.4]], 0.02, (6, 50)
)


def mean(values):
    return np.average(values, weights=WEIGHT)


@pytest.fixture
def shear(tmp_path):
    """Calibrated shear, from two uneven files so that means must be taken over both."""

    def shear(stored, **given):
        for name, rows in (("a", slice(7)), ("b", slice(7, None))):
            save(tmp_path, "parquet", {key: values[rows] for key, values in stored.items()}, name)
        settings = InputSettings(path=str(tmp_path / "*.parquet"), **given)
        chunk = gather(describe(settings))
        return calibration(settings, chunk.totals).shear(chunk.columns)

    return shear


def test_des(shear):
    stored = {"ra": RA, "dec": DEC, "e_1": E1, "e_2": E2, "weight": WEIGHT, "R11": R11, "R22": R22}
    e = E1 + 1j * E2
    expected = (e - mean(e)) / (mean(R11 + R22) / 2 + 0.01)
    np.testing.assert_allclose(shear(stored, survey="des-y3", selection_response=0.01), expected)


def test_kids(shear, tmp_path):
    stored = {"ALPHA_J2000": RA, "DELTA_J2000": DEC, "e1": E1, "e2": E2, "weight": WEIGHT}
    e = E1 + 1j * E2
    np.testing.assert_allclose(shear(stored, survey="kids-1000", m=-0.01), (e - mean(e)) / 0.99)
    (without_m,) = describe(InputSettings(path=str(tmp_path / "a.parquet"), survey="KiDS-1000"))
    assert "input.m=" in without_m.warnings[0]


def test_hsc(shear):
    derived = {"weight": WEIGHT, "rms_e": RMS}
    derived |= {"shear_bias_m": M, "shear_bias_c1": C1, "shear_bias_c2": C2}
    shapes = {"e1": E1, "e2": E2} | {f"derived_{key}": v for key, v in derived.items()}
    stored = {"i_ra": RA, "i_dec": DEC} | {f"i_hsmshaperegauss_{k}": v for k, v in shapes.items()}
    expected = ((E1 + 1j * E2) / (2 * (1 - mean(RMS**2))) - (C1 + 1j * C2)) / (1 + mean(M))
    np.testing.assert_allclose(shear(stored, survey="hsc-y3"), expected.conj())
    np.testing.assert_allclose(shear(stored, survey="hsc-y3", signs=(1, 1)), expected)


def test_signs_come_after_the_offsets_and_the_response(shear):
    stored = galaxies() | {"m": M, "c1": C1, "c2": C2, "response": R11}
    columns = {role: role for role in ("m", "c1", "c2", "response")}
    found = shear(stored, columns=columns, signs=(-1, 1))
    response = mean(R11) * (1 + mean(M))
    np.testing.assert_allclose(found, (-(E1 - C1) + 1j * (E2 - C2)) / response)


def test_without_survey_means_the_totals_do_not_matter():
    settings = InputSettings(m=0.25, signs=(1, -1))
    plain = calibration(settings, {})
    assert repr(plain) == repr(calibration(settings, {"weight": 3.0, "e1": 1.0, "e2": 2.0}))
    assert plain.describe() == "divided by a response of 1.2500; signs [1, -1]"


def test_an_impossible_response_is_refused(shear):
    with pytest.raises(InputError, match="mean response"):
        shear(galaxies() | {"r": -R11}, columns={"response": "r"})
