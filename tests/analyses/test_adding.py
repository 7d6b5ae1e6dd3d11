"""The manual's own example of a new analysis."""

import sys
import types

from massdist.analyses import ANALYSES
from massdist.store.schema import TABLES, Table
from tests.runs import SMALL_SKY, run
from tests.test_docs import CHECKOUT, blocks


def test_an_analysis_added_as_the_manual_says_gives_its_table(sky, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "voids", voids := types.ModuleType("voids"))
    exec(*blocks(CHECKOUT / "docs/contributing.md", "python"), vars(voids))
    monkeypatch.setitem(TABLES, "voids", Table("Deepest voids", "patch case", "kappa"))
    ANALYSES.append(voids.VOIDS)
    try:
        found, again = (run(sky, tmp_path, SMALL_SKY) for _ in range(2))
    finally:
        ANALYSES.pop()
    assert found.record["computed"]["void"] == again.record["reused"]["void"] == 24
    maps, (depth,) = found.maps(3, "20dB"), found.table("voids", patch=3, case="20dB")["kappa"]
    assert depth == maps["kappa"].where(maps["owned"]).min() < 0
