"""Column detection, units and dropped rows."""

import numpy as np
import pytest
from astropy.table import Table

from massdist.errors import InputError
from tests.inputs.helpers import assert_columns, galaxies, gather, load, save


@pytest.fixture
def catalogue(tmp_path):
    def catalogue(stored, **settings):
        return load(save(tmp_path, "parquet", stored), **settings)[0]

    return catalogue


@pytest.mark.parametrize(
    "names",
    [
        "RA DEC E1 E2 W",
        "ALPHA_J2000 DELTA_J2000 g_1 g_2 Weight",
        "RAJ2000 DEJ2000 gamma1 gamma2 wt",
    ],
)
def test_usual_names(catalogue, names):
    renamed = dict(zip(names.split(), galaxies().values(), strict=True))
    assert_columns(gather(catalogue(renamed)).columns, galaxies())


def test_two_candidates_matter_only_if_they_differ(catalogue):
    columns = galaxies()
    assert catalogue(columns | {"RA_deg": columns["ra"]}).columns["ra"] == "ra"
    with pytest.raises(InputError, match=r"input\.columns\.ra=RA_deg"):
        catalogue(columns | {"RA_deg": columns["ra"] + 1})


def test_naming_one_component_picks_its_twin(catalogue):
    columns = galaxies() | {"e1_psf_free": np.full(50, 0.1), "e2_psf_free": np.zeros(50)}
    assert catalogue(columns, columns={"e1": "e1_psf_free"}).columns["e2"] == "e2_psf_free"


def test_columns_that_are_passed_over_are_mentioned(catalogue):
    columns = galaxies()
    columns |= {"my_weight": columns.pop("weight"), "m": np.zeros(50)}
    weights, bias = catalogue(columns).warnings
    assert "input.columns.weight=my_weight" in weights
    assert '"m"' in bias


def test_weights_can_be_turned_off(catalogue):
    assert set(gather(catalogue(galaxies(), columns={"weight": ""})).columns["weight"]) == {1}


def test_bad_rows_are_dropped_and_counted_once(catalogue):
    columns = galaxies(12)
    columns["e1"][:3] = np.nan, -99, np.float32(-1.6375e30)
    columns["dec"][[1, 3]] = -9999
    columns["ra"][4] = -99
    columns["weight"][5:7] = 0, -1
    columns["e2"][7:9] = 99, 1.2
    columns["mag"] = np.array([25] * 9 + [22, 28.01, np.nan])
    chunk = gather(catalogue(columns, select={"MAG": (22, 28)}))
    np.testing.assert_array_equal(chunk.columns["ra"], columns["ra"][8:10])
    assert chunk.dropped == {
        "missing or NaN value": 1,
        "sentinel value, such as -99 or UNSEEN": 4,
        "zero or negative weight": 2,
        "|e| of 5 or more": 1,
        "mag outside [22, 28]": 2,
    }


def test_ra_is_wrapped_and_minus_99_may_be_a_position(catalogue):
    columns = galaxies(6) | {"ra": np.array([-180, -99, -98.5, -1e-20, 360, 360.5])}
    assert gather(catalogue(columns)).columns["ra"].tolist() == [180, 261, 261.5, 0, 0, 0.5]


def test_hours_and_radians_warn_until_the_unit_is_known(catalogue, tmp_path):
    columns = galaxies()
    hours = columns | {"ra": columns["ra"] / 15}
    radians = columns | {name: np.radians(columns[name]) for name in ("ra", "dec")}
    assert catalogue(columns).warnings == ()
    assert "ra_unit=rad" in catalogue(radians).warnings[0]
    assert "ra_unit=hour" in catalogue(hours | {"dec": columns["dec"] + 30}).warnings[0]
    Table(radians, units={"ra": "rad", "dec": "rad"}).write(tmp_path / "a.fits")
    (stated,) = load(tmp_path / "a.fits")
    for known in (catalogue(hours, ra_unit="hour"), stated):
        assert known.warnings == ()
        assert_columns(gather(known).columns, columns)
    radians["dec"][0] = -99
    chunk = gather(catalogue(radians, ra_unit="rad"))
    assert_columns(chunk.columns, {name: values[1:] for name, values in columns.items()})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"ra": "dec", "dec": "ra"}}, "between -90 and 90"),
        ({"ra_unit": "hour"}, "input.ra_unit"),
        ({"select": {"weight": (5, 6)}}, "no galaxies are left.*50 with weight outside"),
        ({"select": {"wieght": (0, 1)}}, 'Did you mean "weight"'),
        ({"columns": {"e1": "e2", "e2": "e2"}}, "a column each"),
        ({"columns": {"c1": "e1"}}, "input.columns.c2"),
        ({"kind": "convergence"}, "input.columns.kappa"),
        ({"noise": 0.3}, "input.noise does not apply"),
    ],
)
def test_refusals_name_the_way_out(catalogue, settings, message):
    with pytest.raises(InputError, match=message):
        catalogue(galaxies(), **settings)


def test_a_bad_declination_beyond_the_sample_is_still_refused(catalogue):
    columns = galaxies(30_000)
    columns["dec"][-1] = 91
    described = catalogue(columns)
    with pytest.raises(InputError, match="91"):
        gather(described)


def test_files_must_agree_on_having_weights(tmp_path):
    columns = galaxies()
    save(tmp_path, "csv", columns, "a")
    del columns["weight"]
    save(tmp_path, "csv", columns, "b")
    with pytest.raises(InputError, match=r"b\.csv.*a\.csv"):
        load(tmp_path / "*.csv")


def test_the_repr_follows_only_what_changes_the_rows(catalogue):
    def key(**settings):
        return repr(catalogue(galaxies(), **settings))

    assert key() == key(signs=(1, -1), m=0.1, reduced_shear=True, ra_unit="deg")
    changes = [{"select": {"e1": (0, 1)}}, {"max_ellipticity": 1}, {"columns": {"weight": ""}}, {}]
    assert len({key(**change) for change in changes}) == len(changes)
