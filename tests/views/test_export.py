"""Each export is read back with the library that people will use."""

import csv
import json
from pathlib import Path

import healpy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import massdist as md
from massdist.store.known_tables import known_tables
from massdist.views import export as exports
from massdist.views.csvtext import as_text
from massdist.views.export import FORMATS, export
from massdist.views.export.ledger import LEDGER
from tests.views.synthetic import HOSTILE, kappa_at


@pytest.mark.parametrize(
    ("name", "patch", "case"), [("survey", 8, "30dB"), ("field", 0, "observed")]
)
def test_maps_keep_their_values_and_their_place_on_the_sky(request, tmp_path, name, patch, case):
    run = request.getfixturevalue(name)
    written, stored = export(run, tmp_path, ["maps"]), run.maps(patch, case)
    assert len(written) == len(run.table("patches"))
    with fits.open(tmp_path / f"maps/patch_{patch}_{case}.fits", checksum=True) as units:
        assert units[0].name == "KAPPA"
        assert {unit.name.lower() for unit in units} == set(stored) - {"ra", "dec"}
        for unit in units:
            np.testing.assert_array_equal(unit.data, stored[unit.name.lower()])
        rows, cols = np.indices(stored.ra.shape)
        for unit in (units[0], units["SNR"]):
            ra, dec = WCS(unit.header).pixel_to_world_values(cols, rows)
            assert np.abs((ra - stored.ra.values + 180) % 360 - 180).max() < 1e-8
            np.testing.assert_allclose(dec, stored.dec, rtol=0, atol=1e-8)


def test_healpix_map_is_the_sky_without_the_failed_patch(partial, tmp_path):
    path, *_ = export(partial, tmp_path, ["healpix"])
    kappa, header = healpy.read_map(path, h=True)
    nside, seen = healpy.get_nside(kappa), np.flatnonzero(kappa != healpy.UNSEEN)
    vectors = np.transpose(healpy.pix2vec(nside, seen))
    assert set(healpy.vec2pix(4, *vectors.T, nest=True)) == {68, 69, 71}
    assert seen.size == 3 * (nside // 4) ** 2
    np.testing.assert_allclose(kappa[seen], kappa_at(vectors), atol=1e-4)
    assert dict(header)["PARTIAL"] is True
    assert dict(header)["RUN"] == "<i>\\xe9"


def test_healpix_map_of_a_field_covers_its_footprint(field, tmp_path):
    path, *_ = export(field, tmp_path, ["healpix"])
    rows, maps = Table.read(path), field.maps()
    area = len(rows) * healpy.nside2pixarea(rows.meta["NSIDE"], degrees=True)
    assert area == pytest.approx(field.table("patches").area_deg2[0], rel=0.05)
    position = healpy.pix2ang(rows.meta["NSIDE"], rows["PIXEL"], nest=True, lonlat=True)
    wcs = WCS(fits.Header.fromstring(maps.attrs["wcs"], sep="\n"))
    nearest = maps.kappa.values[wcs.world_to_array_index_values(*position)]
    assert np.corrcoef(rows["KAPPA"], nearest)[0, 1] > 0.95


def parsed(column, cell):
    if not cell or column.type == "string":
        return cell
    return np.array(json.loads(cell)) if cell[0] == "[" else json.loads(cell)


def plain(value):
    if isinstance(value, np.ndarray) and value is not np.ma.masked:
        return value.tolist() or None
    return None if value is np.ma.masked or pd.isna(value) or value == "" else value


@pytest.mark.parametrize("name", ["field", "flat"])
def test_tables_come_back_cell_for_cell(request, tmp_path, name):
    run = request.getfixturevalue(name)
    for path in export(run, tmp_path, ["fits", "csv"])[:-1]:
        stored, entry = run.table(path.stem), known_tables()[path.stem].column
        if path.suffix == ".fits":
            table = Table.read(path, character_as_bytes=False)
            assert [str(table[c].unit or "") for c in stored] == [entry(c).unit for c in stored]
        else:
            with path.open(encoding="utf-8", newline="") as file:
                rows = list(csv.DictReader(file))
            table = {c: [parsed(entry(c), row[c]) for row in rows] for c in stored}
        for column in stored:
            assert list(map(plain, table[column])) == list(map(plain, stored[column])), column
    assert pd.read_csv(tmp_path / "csv/columns.csv", index_col=0).unit["area_deg2"] == "deg2"


def test_error_text_stays_text(partial, tmp_path):
    export(partial, tmp_path, ["csv", "fits"])
    with (tmp_path / "csv/patches.csv").open(encoding="utf-8", newline="") as file:
        assert [row["error"] for row in csv.DictReader(file)] == ["", "", f"'{HOSTILE}", ""]
    text = Table.read(tmp_path / "fits/patches.fits")["error"][2]
    assert text == HOSTILE.replace("é", "\\xe9").replace("\n", "\\n")
    assert Table.read(tmp_path / "fits/survey_peak_counts.fits")["partial"].all()


@pytest.mark.parametrize("text", ["=A1", "+1", "-1+dB", "@x", " =A1", "\tx"])
def test_formulas_are_defused_but_case_names_are_not(text):
    assert (as_text(text), as_text("-7.5dB")) == (f"'{text}", "-7.5dB")


@pytest.mark.parametrize("name", ["survey", "field", "flat"])
def test_regions(request, tmp_path, name):
    regions = pytest.importorskip("regions")
    run = request.getfixturevalue(name)
    path = export(run, tmp_path, ["regions"])[0]
    table = run.table("locations", case=run.cases[0])
    x, y = ("col", "row") if name == "flat" else ("ra", "dec")
    for shape, row in zip(regions.Regions.read(path), table.to_dict("records"), strict=True):
        held = [
            getattr(shape, p) for p in ("vertices", "center", "start", "end") if hasattr(shape, p)
        ]
        pairs = [p.xy if name == "flat" else (p.ra.deg, p.dec.deg) for p in held]
        corners = plain(row[f"contour_{x}"]), plain(row[f"contour_{y}"])
        expected = corners if corners[0] else ([row[x]], [row[y]])
        np.testing.assert_allclose(np.column_stack(pairs), expected, rtol=0, atol=1e-7)
        assert shape.meta["text"].endswith(f" {row['label']}")


def test_the_best_regions_have_one_method_for_each_peak(field, tmp_path):
    every, best = (path.read_text().splitlines() for path in export(field, tmp_path, ["regions"]))
    table = field.table("locations")
    assert set(best) < set(every) and any("vacuous" in line for line in every)
    assert len(best[2:]) == table.feature.nunique() * table.confidence.nunique()
    assert not any("hpd" in line for line in best)


def test_by_default_only_what_applies_and_is_installed(flat, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "find_spec", lambda name: None)
    folders = {path.parent.name for path in export(flat, tmp_path, [])}
    assert folders == set(FORMATS) - {"healpix", "hips", "sacc"}
    for name, words in {"sacc": "pip install", "healpix": "sky", "png": "Choose one"}.items():
        with pytest.raises(md.InputError, match=words):
            export(flat, tmp_path, [name])


def test_only_untouched_exports_are_replaced(flat, tmp_path):
    (tmp_path / "csv").mkdir()
    (mine := tmp_path / "csv/peaks.csv").write_text("mine")
    with pytest.raises(md.InputError, match=r"peaks\.csv exists.*another folder"):
        export(flat, tmp_path, ["maps", "csv"])
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]
    mine.unlink()
    assert export(flat, tmp_path, ["csv"]) == export(flat, tmp_path, ["csv", "csv"])
    mine.write_text("edited")
    with pytest.raises(md.InputError, match="not as massdist wrote it"):
        export(flat, tmp_path, ["csv"])
    assert mine.read_text() == "edited"
    with pytest.raises(md.InputError, match="cannot write here"):
        export(flat, mine, ["csv"])


def test_an_earlier_exports_files_are_removed_or_named(survey, field, tmp_path):
    said = []
    first = export(survey, tmp_path, ["maps", "regions", "csv"], said.append)
    export(survey, tmp_path, ["fits"], said.append)
    assert said == [] and all(path.exists() for path in first)
    (edited := tmp_path / "maps/patch_3_20dB.fits").write_text("edited")
    (mine := tmp_path / "maps/mine.fits").write_text("mine")
    written = export(field, tmp_path, ["maps", "csv", "fits"], said.append)
    removed, left = said
    assert set(tmp_path.glob("maps/*")) == {edited, mine, written[0]}
    assert "maps/patch_8_30dB.fits" in removed and "mine" not in removed + left
    assert "maps/patch_3_20dB.fits, regions/best_20dB.reg" in left


def test_a_ledger_cannot_have_files_removed_outside_its_folder(flat, tmp_path):
    first = export(flat, folder := tmp_path / "export", ["maps"])[0]
    (outside := tmp_path / "outside.fits").write_bytes(first.read_bytes())
    (folder / "maps/link").symlink_to(tmp_path)
    line = (ledger := folder / LEDGER).read_text().splitlines()[-1].split()[0]
    names = ("maps/../../outside.fits", "maps/link/outside.fits", outside)
    ledger.write_text(ledger.read_text() + "".join(f"{line}  {name}\n" for name in names))
    export(flat, folder, ["maps"])
    assert outside.exists()


def test_an_unfinished_run_is_refused(unfinished, tmp_path):
    with pytest.raises(md.InputError, match="not finished"):
        export(md.open_run(unfinished[0].url), tmp_path, [])


def test_the_manuals_plain_xarray_recipe(field, monkeypatch, tmp_path):
    manual = Path(__file__).parents[2].joinpath("docs/viewing.md").read_text(encoding="utf-8")
    (recipe,) = [block for block in manual.split("```") if "xr.open_zarr" in block]
    (tmp_path / "cluster").symlink_to(field.path)
    monkeypatch.chdir(tmp_path)
    exec(recipe.removeprefix("python"), names := {})
    xr.testing.assert_equal(
        names["maps"][["kappa", "snr", "ra"]], field.maps()[["kappa", "snr", "ra"]]
    )
