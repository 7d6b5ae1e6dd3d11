"""From settings to a description of the data: catalogues, a HEALPix map or a flat map."""

from massdist.errors import InputError, redact
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.inputs.catalogues.describe import describe_catalogues
from massdist.inputs.catalogues.surveys import AVERAGED_ROLES
from massdist.inputs.contents import (
    Contents,
    catalogue_tables,
    choose_table,
    contents,
    has_positions,
)
from massdist.inputs.files import expand, problem, reading
from massdist.inputs.maps.flat import FlatMap, read_flat_map, read_flat_mask
from massdist.inputs.maps.healpix import HealpixMap, describe_healpix_map, describe_healpix_mask
from massdist.inputs.maps.pixel_table import is_healpix
from massdist.inputs.masks.moc import is_moc
from massdist.inputs.masks.outlines import Outlines, read_moc, read_text_outlines
from massdist.inputs.settings import InputSettings

Data = list[Catalogue] | HealpixMap | FlatMap
Mask = HealpixMap | FlatMap | Outlines

_FOR_CATALOGUES = (
    "select",
    "survey",
    "m",
    "selection_response",
    "subtract_mean",
    "selection_m",
    "selection_a",
    "row_list",
    "deduplicate_arcsec",
)
_FOR_MAPS = ("e2_path", "noise", "truth", "index")


def describe(settings: InputSettings) -> Data:
    """What `settings.path` holds, from headers and a few rows. A flat map is read whole."""
    return describe_with_mask(settings)[0]


def describe_with_mask(settings: InputSettings) -> tuple[Data, Mask | None]:
    """The data, and any mask, which is refused unless it can be placed on them."""
    if settings.path is None:
        raise InputError("There is no input. Name a file with --set input.path=...")
    urls = expand(settings.path)
    with reading(urls[0]):
        data = _describe(urls, settings)
    if (mask := describe_mask(settings)) is not None:
        _check_placed(data, mask, "mask", "input.mask")
    return data, mask


def describe_mask(settings: InputSettings) -> Mask | None:
    """What `settings.mask` holds, if there is one."""
    if settings.mask is None:
        return None
    with reading(settings.mask):
        if outlines := read_text_outlines(settings.mask):
            return outlines
        found = contents(settings.mask, settings)
        if mocs := list(filter(is_moc, found.tables)):
            return read_moc(mocs[0])
        if any(map(is_healpix, found.tables)) and not found.images:
            return describe_healpix_mask(choose_table(found, settings, None), settings)
        if not found.images:
            raise problem(found.url, "is not a map, a MOC or DS9 regions. Check input.mask.")
        return read_flat_mask(found, settings)


def describe_checked_map(url: str, data: Data, settings: InputSettings) -> HealpixMap | FlatMap:
    """A map of `checks.maps`: of one value in each pixel, and which can be placed on the data."""
    own = InputSettings(
        path=url,
        kind="convergence",
        ordering=settings.ordering,
        assume_equatorial=settings.assume_equatorial,
    )
    way = "checks.maps takes a file with one map in it"
    try:
        found = describe(own)
    except InputError as error:  # whose advice would be of input.columns
        raise InputError(f"{str(error).splitlines()[0]}\n{way}.") from None
    if isinstance(found, list):
        raise problem(url, f"is a catalogue, but {way}. For a column, use checks.columns.")
    _check_placed(data, found, "map", "checks.maps")
    return found


def _describe(urls: list[str], settings: InputSettings) -> Data:
    first = contents(urls[0], settings)
    if not first.tables and not first.images:
        raise problem(first.url, "holds neither a table nor a two-dimensional map.")
    if holds_flat_map(first, settings):
        _check_lone_map(urls, settings)
        return read_flat_map(first, settings)
    table = catalogue_tables(first, settings)[0]
    if settings.kind != "catalogue" and is_healpix(table) and not has_positions(table, settings):
        _check_lone_map(urls, settings)
        _refuse(first.url, "a HEALPix map", ("index",), settings)
        return describe_healpix_map(table, settings)
    _refuse(first.url, "a catalogue", _FOR_MAPS, settings)
    files = [first, *(contents(url, settings) for url in urls[1:])]
    tables = [(each, file.tables) for file in files for each in catalogue_tables(file, settings)]
    return describe_catalogues(tables, settings)


def holds_flat_map(found: Contents, settings: InputSettings) -> bool:
    """Rather than a catalogue or a HEALPix map."""
    if not found.images or settings.kind == "catalogue" or settings.table is not None:
        return False
    # The `ra` and `dec` of an .npz file of maps are the grid's axes, or its corners.
    sides = {side + edge for image in found.images for side in image.shape[-2:] for edge in (0, 1)}
    return not any(
        has_positions(table, settings) and (table.header or table.rows not in sides | {2})
        for table in found.tables
    )


def _check_lone_map(urls: list[str], settings: InputSettings) -> None:
    if len(urls) > 1:
        raise problem(
            urls[0],
            f"is a map, but input.path names {len(urls)} files, and only catalogues are joined.\n"
            "Name one; for a shear's second component, --set input.e2_path=...",
        )
    if settings.shape != "ellipticity":
        raise problem(urls[0], "is a map, and is not calibrated. Remove input.shape.")
    _refuse(urls[0], "a map", _FOR_CATALOGUES, settings)
    for role in ("c1", "c2", *AVERAGED_ROLES):
        if role in settings.columns:
            raise problem(urls[0], f"is a map, and is not calibrated. Remove input.columns.{role}.")


def _refuse(url: str, what: str, names: tuple[str, ...], settings: InputSettings) -> None:
    """A setting that would be ignored means that the user expects something else."""
    for name in names:
        if getattr(settings, name) not in (None, {}):
            raise problem(url, f"is {what}, to which input.{name} does not apply. Remove it.")


def _check_placed(data: Data, other: Mask, noun: str, setting: str) -> None:
    """Refuse a mask or a map that cannot be laid over the data."""
    if isinstance(data, list) and data[0].plane:
        way = "Cut its rows" if noun == "mask" else f"Remove {setting}"
        raise problem(data[0].url, f"has x and y but no sky, so no {noun} can be placed. {way}.")
    on_sky = not isinstance(other, FlatMap) or other.wcs is not None
    if on_sky and (not isinstance(data, FlatMap) or data.wcs is not None):
        return
    if not isinstance(data, FlatMap):
        raise problem(
            other.url, f"has no WCS to place it on the sky. Give {setting} one, or use HEALPix."
        )
    if not isinstance(other, FlatMap):
        raise problem(
            other.url,
            f"is a {noun} on the sky, but {redact(data.url)} has no WCS to place it on the sky. "
            f"Give a flat {setting} of the map's shape.",
        )
    shapes = [" × ".join(map(str, flat.arrays["observed"].shape)) for flat in (other, data)]
    if shapes[0] != shapes[1]:
        raise problem(
            other.url,
            f"the {noun} is {shapes[0]}, but {redact(data.url)} is {shapes[1]}. "
            f"Give {setting} one of the map's shape.",
        )
