import json
import os
import sys
from pathlib import Path

import pytest

from tests.system.tools import SERVER_PORTS, reserved_port

nbformat = pytest.importorskip("nbformat")
NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
CHANNELS = ("shell", "iopub", "stdin", "control", "hb")


def execute(notebook, folder):
    """Jupyter's own choice of ports lets them go before the kernel binds them, and another test's
    connection can then take one."""
    nbclient, traitlets = pytest.importorskip("nbclient"), pytest.importorskip("traitlets.config")
    ports = {f"{channel}_port": reserved_port() for channel in CHANNELS}
    config = traitlets.Config({"KernelManager": {"cache_ports": False, **ports}})
    return nbclient.execute(notebook, cwd=folder, timeout=600, config=config)


@pytest.fixture
def this_python(monkeypatch):
    """The kernel is whichever `python` comes first."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@each_notebook
def test_is_committed_without_output(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") for cell in cells)


@pytest.mark.system
@pytest.mark.usefixtures("this_python")
def test_the_kernel_listens_on_reserved_ports(tmp_path):
    code = "import ipykernel; print(ipykernel.get_connection_info())"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    connection = json.loads(execute(notebook, tmp_path).cells[0].outputs[0].text)
    assert all(connection[f"{channel}_port"] in SERVER_PORTS for channel in CHANNELS)


@pytest.mark.system
@pytest.mark.usefixtures("this_python")
@each_notebook
def test_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, tmp_path)
    for cell in notebook.cells:
        if cell.cell_type == "code" and "md.plot_" in cell.source:
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
    assert list(tmp_path.glob("results/*/run.json"))
