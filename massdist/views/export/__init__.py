"""A run's results in the formats that other tools read."""

from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from massdist.errors import InputError, one_of
from massdist.store.run import Run, results_digest
from massdist.views.export import hips, maps, regions, sacc, sky, tables
from massdist.views.export.ledger import File, write_all

# Each gives its files, and any notes on them as text.
_PLANS: dict[str, Callable[[Run], Iterable[File | str]]] = {
    "maps": maps.patch_files,
    "healpix": sky.healpix_files,
    "csv": tables.csv_files,
    "fits": tables.fits_files,
    "regions": regions.region_files,
    "sacc": sacc.sacc_files,
    "hips": hips.hips_files,
}
FORMATS = tuple(_PLANS)
_MORE_FOLDERS = {"healpix": ("sphere",)}  # besides the one of the format's name
_WHY_NONE = {
    "maps": "no patch has a map",
    "healpix": "it has no map with sky coordinates",
    "hips": "it has no map with sky coordinates",
    "regions": "it has no locations",
    "sacc": "it has no survey counts",
}


def export(
    run: Run,
    destination: Path,
    formats: Sequence[str],
    say: Callable[[str], None] = lambda note: None,
) -> list[Path]:
    """Write those `formats`, or if none is named all that apply but HiPS, and return the files.

    `say` is told what was left out of them, and what became of earlier exports' files.
    """
    for name in formats:
        one_of("format", name, FORMATS)
    if not run.finished:
        raise InputError("this run has not finished. Export it once `massdist run` has")
    has_sacc = find_spec("sacc") is not None
    if "sacc" in formats and not has_sacc:
        raise InputError("SACC files need the sacc package: pip install sacc")
    usual = [name for name in FORMATS if name != "hips" and (has_sacc or name != "sacc")]
    chosen, planned = list(dict.fromkeys(formats or usual)), list[File | str]()
    for name in chosen:
        if not (own := list(_PLANS[name](run))) and formats:
            raise InputError(f"this run has no {name} export: {_WHY_NONE[name]}. Leave that out")
        planned += own
    files = [each for each in planned if not isinstance(each, str)]
    renewed = {folder for name in chosen for folder in (name, *_MORE_FOLDERS.get(name, ()))}
    leftovers = write_all(destination, files, renewed=renewed, results=results_digest(run))
    for note in (*(each for each in planned if isinstance(each, str)), *leftovers.notes()):
        say(note)
    return [destination / name for name, _ in files]
