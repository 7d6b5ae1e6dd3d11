import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

import massdist as md
from massdist.store.folder import Folder
from massdist.store.lock import locked
from massdist.store.manifest import write_finished, write_progress
from massdist.views import chapters, sections
from massdist.views.figures.overview import overview_png
from massdist.views.report import report_html
from tests.views.synthetic import HOSTILE, write_run


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def written(run):
    return Page(Path(run.path, "report.html").read_text(encoding="utf-8"))


def figures_of(html):
    return re.findall('alt="([^"]*)"', html)


def test_a_report_is_self_contained_and_quotes_the_tables(survey):
    page = written(survey)
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 5
    assert "url(" not in page.text
    top = survey.table("peaks", case="20dB").nlargest(1, "snr").iloc[0]
    assert {f"{top.ra:.4f}", f"{top.snr:,.2f}", "mock.snr_db"} <= set(page.texts)
    assert set(survey.record["notes"]) <= set(page.texts)


def test_it_reads_as_a_papers_results_do(field):
    page = written(field)
    order = [
        "Verdict: detected",
        "The mass map",
        "The highest peaks, on",
        "True peaks of κ",
        "Details",
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places) and sections.LABELS["calibrated"] in page.text
    assert "vacuous" not in page.texts
    unfolded = re.sub("<details>.*?</details>", "", report_html(field), flags=re.DOTALL)
    assert figures_of(unfolded) == [
        "The map of the convergence",
        "Close-ups of the peaks",
        "Peak counts above each threshold",
    ]


def test_it_holds_no_notes_for_the_operator(field):
    assert any("core-seconds" in note for note in field.record["notes"])
    assert not re.search("core-seconds|--set|massdist calibrate|Seconds by", written(field).text)
    assert "core-seconds" in sections.about(field)


@pytest.mark.parametrize("which", ["survey", "field", "partial"])
def test_every_table_names_its_case(request, which):
    tables = re.findall("<table>.*?</thead>", report_html(request.getfixturevalue(which)))
    assert len(tables) >= 3
    assert all("<caption>Case: " in table or ">Case</th>" in table for table in tables)


def test_a_map_with_no_sky_has_no_sky_columns(flat):
    texts = written(flat).texts
    assert "Greatest radius (px)" in texts
    assert "RA (°)" not in texts
    assert not any("′" in text for text in texts[texts.index("Smoothing") :][:2])


def test_a_regions_radius_is_that_of_its_furthest_corner(partial):
    cells = Page(sections.locations(partial, 68, "observed")).texts
    two_pixels = 2 * partial.maps(68).attrs["pixel_arcmin"]
    assert abs(float(cells[cells.index("99%") + 1]) / two_pixels - 1) < 0.02


def test_a_partial_run_says_so_and_users_text_stays_text(partial):
    page = Page(report_html(partial))
    assert "Partial: 1 of 4 maps failed" in page.text
    assert not {"script", "i"} & set(page.tags)
    assert page.texts.count(HOSTILE) == 4  # the error, the warning, the note and the file
    assert "<i>é" in page.texts


def test_runs_that_have_not_finished(unfinished):
    folder, manifest = unfinished
    with locked(folder):
        page = Page(sections.banner(md.open_run(folder.url)))
    assert "under way" in page.text
    assert "1 of 3" in page.texts
    manifest.state, manifest.error = "stopped", "s3://key:secret@bucket is full"
    write_progress(folder, manifest)
    page = Page(report_html(md.open_run(folder.url)))
    assert "The cause: s3://bucket is full" in page.texts
    assert page.tags.count("img") == 2  # the sky, and the one patch


def test_an_empty_folder_gets_a_page_and_a_picture(tmp_path):
    Folder.at(tmp_path).claim()
    run = md.open_run(tmp_path)
    assert "has not started" in report_html(run)
    assert overview_png(run).startswith(b"\x89PNG")


def test_thousands_of_failures_do_not_swell_the_page(tmp_path):
    errors = dict.fromkeys(range(3072), "x" * 5000)
    manifest = write_run(tmp_path, nside=16, patches=range(3072), errors=errors)
    manifest.warnings = list(errors.values())
    write_finished(Folder.at(tmp_path), manifest)
    html = report_html(md.open_run(tmp_path))
    assert len(html) < 1e6
    assert "The first 100 of 3,072 rows" in html


def test_a_noisy_cases_close_ups_outlive_a_damaged_map_and_a_slow_store(tmp_path, monkeypatch):
    write_run(tmp_path, nside=4, patches=[68, 69])
    run = md.open_run(tmp_path)
    Path(run.stores(68)[0], "kappa/c/0/0").write_bytes(b"0")
    assert re.search("Patch 68 is left out.*missing or damaged", report_html(run))
    monkeypatch.setattr(chapters, "STITCHING_SECONDS", -1)
    assert "too long to stitch" in (html := report_html(run))
    assert "Close-ups of the peaks" in figures_of(html)


def test_a_damaged_map_or_a_slow_store_costs_only_that_figure(survey, tmp_path, monkeypatch):
    run = md.open_run(shutil.copytree(survey.path, tmp_path / "run"))
    for case in run.cases:
        (store,) = (each for each in run.stores(3, case) if Path(each, "kappa").exists())
        Path(store, "kappa/c/0/0").write_bytes(b"0")
    damaged = report_html(run)
    monkeypatch.setattr(chapters, "STITCHING_SECONDS", -1)
    slow = report_html(run)
    assert re.search("Patch 3 is left out.*missing or damaged", damaged)
    assert "too long to stitch" in slow and "too long to stitch" not in damaged
    whole = figures_of(Path(survey.path, "report.html").read_text(encoding="utf-8"))
    assert "Peak counts above each threshold" in whole
    assert figures_of(damaged) == figures_of(slow) == whole
