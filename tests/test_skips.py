"""`.ci/run` must not pass by skipping."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

WAYS_TO_SKIP = [
    "pytest.importorskip('absent_tool')\ndef test(): pass",
    "def test(): pytest.skip('needs absent_tool')",
    "@pytest.mark.skipif(True, reason='needs absent_tool')\ndef test(): pass",
]


@pytest.mark.parametrize("way", WAYS_TO_SKIP)
def test_a_skip_fails_unless_the_machine_lacks_its_cause(tmp_path, way):
    (tmp_path / "test_skipping.py").write_text(f"import pytest\n{way}")
    (tmp_path / "test_passing.py").write_text("def test(): pass")
    own = {name: value for name, value in os.environ.items() if name != "MASSDIST_LACKING"}
    own |= {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

    def passes(**env):
        command = [sys.executable, "-m", "pytest", "-p", "tests.skips"]
        return not subprocess.run(command, cwd=tmp_path, env=own | env).returncode

    assert passes() and passes(MASSDIST_LACKING="Slurm,absent_tool")
    assert not passes(MASSDIST_LACKING="") and not passes(MASSDIST_LACKING="Slurm,")
