"""The manual's examples run, its reference pages are current, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from docs.generate import PAGES
from massdist.cli import app
from massdist.settings.loading import load_config, setting_names

CHECKOUT = Path(__file__).parents[1]
MANUAL = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.system
def test_the_guides_and_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    for settings in blocks(guides := CHECKOUT / "docs/guides.md", "toml"):
        Path(f"{tomllib.loads(settings)['output']}.toml").write_text(settings)
    for line in "".join(blocks(guides, "console")).splitlines():
        result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
        assert result.exit_code == 0 and "Warning" not in result.output, (line, result.output)
    names = {page.stem: {} for page in MANUAL}
    for page in MANUAL:
        exec(compile("".join(blocks(page, "python")), page.name, "exec"), names[page.stem])
    assert all(len(names["guides"][name]) for name in ("halos", "clusters", "counts", "residual"))
    assert Path("sweep/tables/calibration.parquet").exists()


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
                heading.lower().replace(" ", "-").replace("'", "") for heading in headings
            ]
