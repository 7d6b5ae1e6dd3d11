import codecs
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from massdist.errors import InputError
from massdist.settings.loading import load_config, parse_overrides, public_settings, setting_names

EVERY_SECTION = """
output = "résultats"
[input]
path = ["a.fits", "/b/*.fits", "s3://c/d"]
noise = 0.3
select = { MAG_AUTO = [22, 28] }
[patches]
nside = 4
pixels = 512
[mock]
snr_db = [30, 20]
[peaks]
thresholds = { start = 2, stop = 8, step = 0.25 }
[locations]
features = [[150, 2.5]]
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "survey.toml").write_text(EVERY_SECTION)
    return path


def test_paths_in_a_file_start_there_and_others_at_the_working_directory(
    file, tmp_path, monkeypatch
):
    monkeypatch.chdir("/")
    config = load_config(file, overrides={"input.mask": "m.fits"})
    assert config.input.path == [str(tmp_path / "a.fits"), "/b/*.fits", "s3://c/d"]
    assert (config.output, config.input.mask) == (str(tmp_path / "résultats"), "/m.fits")
    assert config.input.noise == 0.3 and config.mock.snr_db == (20, 30)
    assert config.peaks.thresholds == tuple(2 + n / 4 for n in range(24))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(file, encoding):
    expected = load_config(file)
    file.write_bytes(codecs.encode(EVERY_SECTION.replace("\n", "\r\n"), encoding))
    assert load_config(file) == expected


def test_overrides_are_toml_or_text_and_reach_into_tables(file):
    sets = [
        "prior.wavelet=db4",
        "input.select.a.b=[1, 2]",
        "peaks.thresholds.stop=3",
        "output=2024",
    ]
    config = load_config(file, overrides=parse_overrides([*sets, "patches.pixel_arcmin=2"]))
    assert config.prior.wavelet == "db4" and config.output.endswith("/2024")
    assert config.input.select == {"MAG_AUTO": (22, 28), "a.b": (1, 2)}
    assert config.peaks.thresholds == (2, 2.25, 2.5, 2.75)
    assert (config.patches.pixels, config.patches.pixel_arcmin) == (None, 2)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("patches.nsides=4", "no setting patches.nsides. Did you mean patches.nside?"),
        ("nside=4", "Did you mean patches.nside?"),
        ("patches.nside=3", "power of two"),
        ("patches.nside=true", "valid integer"),
        ("patches.pixels=100000", "less than or equal to 4096"),
        ("patches=4", r"a table, written \[patches\]"),
        ("peaks.confidence=99", "less than 1"),
        ("peaks.thresholds=[]", "at least 1"),
        ("peaks.thresholds={start=1, stop=9, step=1e-9}", "1 to 500"),
        ("mock.snr_db=nan", "finite"),
        ("prior.wavelet=bior2.2", "not an orthonormal wavelet"),
        ("locations.features=-1", "greater than or equal to 0"),
        ("locations.features=[150, 2]", r"list of \[RA, Dec\]"),
        ("posterior.level=sampled", "posterior.samples=100"),
        ("workers", "key=value"),
    ],
)
def test_a_bad_setting_is_named_with_the_way_out(assignment, message):
    with pytest.raises(InputError, match=message):
        load_config("data.fits", overrides=parse_overrides([assignment]))


def test_an_empty_address_means_this_machine():
    assert load_config("data.fits", overrides={"cluster.address": ""}).cluster.is_local
    assert not load_config("data.fits", overrides={"cluster.slurm": {}}).cluster.is_local


def test_saved_settings_load_again_and_hold_no_secrets(file):
    config = load_config(file)
    assert load_config(public_settings(config)) == config
    secrets = {"input.path": "s3://me:hunter2@b/k?sig=hunter2", "output": "s3://me:hunter2@b/out"}
    secrets["cluster.slurm"] = {"cores": 2, "job_script_prologue": ["export K=hunter2"]}
    assert "hunter2" not in str(public_settings(load_config(file, overrides=secrets)))


scalars = st.one_of(st.integers(), st.floats(), st.booleans(), st.text(max_size=8), st.none())
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["start", "stop", "step", "ra", "x"]), inner, max_size=3)
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(setting_names()) | st.text(max_size=9), values, max_size=2))
def test_any_settings_load_and_save_or_are_refused_plainly(overrides):
    try:
        config = load_config("data.fits", overrides=overrides)
    except InputError as error:
        assert "pydantic" not in str(error)
    else:
        assert load_config(public_settings(config)).peaks == config.peaks


@settings(max_examples=200)
@given(st.integers(0, len(EVERY_SECTION)), st.binary(max_size=6))
def test_a_damaged_file_is_refused_plainly_or_is_valid_toml(tmp_path_factory, at, junk):
    data = EVERY_SECTION.encode()
    (path := tmp_path_factory.getbasetemp() / "damaged.toml").write_bytes(
        data[:at] + junk + data[at + 2 :]
    )
    try:
        config = load_config(path)
    except InputError as error:
        assert str(error).startswith(str(path)) or "null character" in str(error)
    else:
        text = path.read_bytes().decode(errors="replace").replace("\r", "\n")
        assert config.patches.nside == tomllib.loads(text).get("patches", {}).get("nside")
