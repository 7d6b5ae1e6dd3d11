"""Every public name says how to call it, and its examples run."""

import doctest
import inspect
import pydoc
import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
import typer
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

import massdist as md
from massdist.cli import app
from massdist.settings.sections import Config

# Users are given these, and do not make them.
NOT_CALLED = {"Run", "Samples", "SkyShear", "JointPosterior"}


def public():
    for name in md.__all__:
        yield name, (value := getattr(md, name))
        for inner, member in vars(value).items() if inspect.isclass(value) else ():
            is_documented = inspect.isfunction(member) or isinstance(
                member, property | cached_property
            )
            if is_documented and not inner.startswith("_"):
                yield f"{name}.{inner}", member


PUBLIC = dict(public())
EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def faults_of(name, value):
    """What a docstring fails to say."""
    if not value.__doc__:
        return ["it has none"]
    is_exception = inspect.isclass(value) and issubclass(value, Exception)
    if not callable(value) or name in NOT_CALLED or is_exception:
        return []
    parsed, signature = NumpyDocString(inspect.getdoc(value)), inspect.signature(value)
    entries = [*parsed["Parameters"], *parsed["Attributes"]]
    described = {part.strip("* ") for each in entries if each.desc for part in each.name.split(",")}
    wanted = {each for each in signature.parameters if each != "self" and each[0] != "_"}
    faults = sorted(wanted ^ described)
    if inspect.isfunction(value) and not any(
        each.desc for each in parsed["Returns"] + parsed["Yields"]
    ):
        faults.append("what it returns")
    return faults


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_every_argument_and_the_result(name):
    assert faults_of(name, PUBLIC[name]) == []


def test_a_docstring_that_omits_them_is_noticed():
    def weigh(halo):
        """Weigh it."""

    assert faults_of("weigh", weigh) == ["halo", "what it returns"]


def run_example(name):
    test = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"md": md, "np": np}, name, None, 0
    )
    return doctest.DocTestRunner().run(test)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds the run that the example of `run` makes, and that later examples open."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        patch.delenv("PREFECT_API_URL", raising=False)
        yield run_example("run")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_and_prints_what_it_says(folder, name):
    failed, tried = folder if name == "run" else run_example(name)
    assert tried and not failed


def test_help_shows_plain_signatures():
    assert "count_peaks(kappa, thresholds, mask=None)\n" in pydoc.plain(
        pydoc.render_doc(md.count_peaks)
    )
    assert str(inspect.signature(md.Shear)) == "(gamma, sigma, mask=None, *, footprint=None)"
    assert str(inspect.signature(md.Run.maps)) == "(self, patch=0, case=None, names=None)"


def test_editors_are_given_every_name():
    package = Path(md.__file__).parent
    listed = re.findall(r"(\w+) as \1\b", (package / "__init__.pyi").read_text())
    assert sorted(listed) == md.__all__ and (package / "py.typed").exists()


def test_every_option_and_setting_is_described_in_a_whole_phrase():
    commands = typer.main.get_command(app).commands.values()
    phrases = [each.help for command in commands for each in (command, *command.params)]
    for _, section in Config():
        fields = type(section).model_fields.values() if isinstance(section, BaseModel) else ()
        phrases += [field.description for field in fields]
    assert [
        text
        for text in phrases
        if not re.fullmatch(r"(?!Of |For |That |As in )[A-Z].{15,}\.", text, re.S)
    ] == []
