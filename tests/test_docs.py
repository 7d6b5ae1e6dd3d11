"""The manual's examples run, its reference pages are current, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import massdist as md
from docs.generate import PAGES
from docs.guides import GUIDES, figures_of, followed
from massdist.settings.loading import load_config, setting_names
from massdist.views.cosmology_findings import CONSTRAINT_LABELS
from massdist.views.sections import LABELS
from tests import runs

CHECKOUT = Path(__file__).parents[1]
MANUAL = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def without_numbers(output):
    """Its first line. Figures may differ a little between machines."""
    return re.sub(r"[\d.,\s]+", " ", output.partition("\n")[0])


@pytest.mark.system
@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.stem)
def test_a_guide_prints_and_draws_what_it_shows(guide, tmp_path):
    (today := tmp_path / "today.md").write_text(followed(guide, tmp_path))
    shown, printed = blocks(guide, "text"), blocks(today, "text")
    assert len(shown) > 3 and [*map(without_numbers, shown)] == [*map(without_numbers, printed)]
    for words in ("Warning", "failed", "suspect"):
        assert [words in each for each in shown] == [words in each for each in printed]
    assert figures_of(guide) and all((tmp_path / name).exists() for name in figures_of(guide))


@pytest.mark.system
def test_the_other_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    runs.run(runs.galaxies(side=0.3), "cluster")  # as the first guide leaves one
    for page in MANUAL:
        if page not in GUIDES:
            exec(compile("".join(blocks(page, "python")), page.name, "exec"), {})
    assert Path("sweep/tables/calibration.parquet").exists()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (CHECKOUT / "docs/reference.rst").read_text(), re.MULTILINE)
    assert sorted(listed) == md.__all__


def test_the_glossary_has_every_label():
    glossary = (CHECKOUT / "docs/glossary.md").read_text()
    assert [label for label in {*LABELS, *CONSTRAINT_LABELS} if f"`{label}`" not in glossary] == []


@pytest.mark.parametrize("name", PAGES)
def test_generated_pages_are_current(name):
    assert (CHECKOUT / "docs" / name).read_text() == PAGES[name](), "run python -m docs.generate"


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_settings_and_links_exist(page):
    text = page.read_text()
    for example in blocks(page, "toml"):
        load_config(tomllib.loads(example))
    sections = "|".join(name for name in setting_names() if "." not in name)
    named = set(re.findall(rf"\b((?:{sections})\.[a-z_]+)", text))
    files = {
        name for name in named if name.endswith((".md", ".csv", ".fits", ".py", ".pdf", ".toml"))
    }
    assert named - files <= set(setting_names())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub("[',?]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
