"""A run's results in the formats that other tools read."""

from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from massdist.errors import InputError
from massdist.store.run import Run
from massdist.views.choices import one_of
from massdist.views.export import maps, regions, sacc, tables
from massdist.views.export.ledger import File, write_all

_PLANS: dict[str, Callable[[Run], Iterable[File]]] = {
    "maps": maps.patch_files,
    "healpix": maps.healpix_files,
    "csv": tables.csv_files,
    "fits": tables.fits_files,
    "regions": regions.region_files,
    "sacc": sacc.sacc_files,
}
FORMATS = tuple(_PLANS)
_WHY_NONE = {
    "maps": "no patch has a map",
    "healpix": "it has no map with sky coordinates",
    "regions": "it has no locations",
    "sacc": "it has no survey counts",
}


def export(run: Run, destination: Path, formats: Sequence[str]) -> list[Path]:
    """Write those `formats`, or all that apply if none is named, and return the files."""
    for name in formats:
        one_of("format", name, FORMATS)
    if not run.finished:
        raise InputError("this run has not finished. Export it once `massdist run` has")
    has_sacc = find_spec("sacc") is not None
    if "sacc" in formats and not has_sacc:
        raise InputError("SACC files need the sacc package: pip install sacc")
    files: list[File] = []
    for name in dict.fromkeys(formats or [name for name in FORMATS if has_sacc or name != "sacc"]):
        if not (planned := list(_PLANS[name](run))) and formats:
            raise InputError(f"this run has no {name} export: {_WHY_NONE[name]}. Leave that out")
        files += planned
    return write_all(destination, files)
