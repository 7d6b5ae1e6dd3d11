"""A run's results in the formats that other tools read."""

from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from massdist.errors import InputError
from massdist.store.run import Run
from massdist.views.choices import one_of
from massdist.views.export import hips, maps, regions, sacc, sky, tables
from massdist.views.export.ledger import File, write_all

_PLANS: dict[str, Callable[[Run], Iterable[File]]] = {
    "maps": maps.patch_files,
    "healpix": sky.healpix_files,
    "csv": tables.csv_files,
    "fits": tables.fits_files,
    "regions": regions.region_files,
    "sacc": sacc.sacc_files,
    "hips": hips.hips_files,
}
FORMATS = tuple(_PLANS)
_WHY_NONE = {
    "maps": "no patch has a map",
    "healpix": "it has no map with sky coordinates",
    "hips": "it has no map with sky coordinates",
    "regions": "it has no locations",
    "sacc": "it has no survey counts",
}


def export(run: Run, destination: Path, formats: Sequence[str]) -> list[Path]:
    """Write those `formats`, or if none is named all that apply but HiPS, and return the files."""
    for name in formats:
        one_of("format", name, FORMATS)
    if not run.finished:
        raise InputError("this run has not finished. Export it once `massdist run` has")
    has_sacc = find_spec("sacc") is not None
    if "sacc" in formats and not has_sacc:
        raise InputError("SACC files need the sacc package: pip install sacc")
    files: list[File] = []
    usual = [name for name in FORMATS if name != "hips" and (has_sacc or name != "sacc")]
    for name in dict.fromkeys(formats or usual):
        if not (planned := list(_PLANS[name](run))) and formats:
            raise InputError(f"this run has no {name} export: {_WHY_NONE[name]}. Leave that out")
        files += planned
    return write_all(destination, files)
