"""Where a flat map lies on the sky."""

import re
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from massdist.errors import redact
from massdist.inputs.files import problem, reading
from massdist.inputs.formats.base import Image
from massdist.sky import healpix

_HIGHER_AXES = re.compile(r"Z?NAXIS.*|WCSAXES|(C[A-Z]{4}|(CD|PC|PV|PS)(0*\d_)?)0*[3-9](_\d+)?")
_NUMBER_KEYS = re.compile(
    r"(CRVAL|CRPIX|CDELT|CROTA)[12]|(CD|PC)(0*[12]_0*[12]|00[12]00[12])|PV0*[12]_\d\d?"
    r"|L(ON|ONG|AT)POLE|PROJP\d|[AB]P?_(ORDER|\d\d?_\d\d?)"
)
_SQUARE_TO = 0.01


def sky_grid(images: list[Image], shape: tuple[int, ...]) -> tuple[str | None, float | None]:
    """The celestial header and the pixel size in arcminutes that some images share, if any."""
    located = [(image, wcs) for image in images if (wcs := _celestial(image))]
    if not located:
        return None, None
    (first, wcs), *others = located
    with reading(first.url), warnings.catch_warnings(action="ignore"):
        corners = np.array([[0, 0], [shape[1] / 2, 0], [shape[1] / 2, shape[0] / 2]])
        for image, other in others:
            moved = other.wcs_world2pix(wcs.wcs_pix2world(corners, 0), 0) - corners
            if np.any(np.abs(moved) > 0.1):
                raise problem(image.url, f"its WCS differs from that of {redact(first.url)}.")
        smaller, larger = _sides_on_sky(wcs, shape)
        if not larger * (1 - _SQUARE_TO) < smaller:
            raise problem(
                first.url,
                f"its pixels are {smaller:.4g}′ by {larger:.4g}′ on the sky. Resample it to "
                f"square pixels.",
            )
        return wcs.to_header_string(relax=True), float(np.sqrt(smaller * larger))


def pixel_from_angle(image: Image, shape: tuple[int, ...]) -> float | None:
    """In arcminutes. LensTools gives a square map's side, in degrees, as the card ANGLE."""
    angle = image.header.get("ANGLE")
    if isinstance(angle, bool) or not isinstance(angle, int | float | np.number):
        return None
    return 60 * float(angle) / shape[0] if shape[0] == shape[1] and 0 < angle <= 90 else None


def _sides_on_sky(wcs: WCS, shape: tuple[int, ...]) -> list[float]:
    """Of the middle pixel, in arcminutes. CDELT gives them only at the projection's own centre."""
    middle = (np.array(shape[::-1]) - 1) / 2
    steps = middle + np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])
    vectors = healpix.unit_vectors(*wcs.all_pix2world(steps, 0).T)
    measured = np.degrees(np.linalg.svd(vectors[:2] - vectors[2:], compute_uv=False))
    stated = np.linalg.svd(wcs.pixel_scale_matrix, compute_uv=False)
    return sorted(60 * (stated if np.allclose(measured, stated, rtol=1e-3, atol=0) else measured))


def _celestial(image: Image) -> WCS | None:
    header = image.header
    axes = tuple(str(header.get(f"CTYPE{axis}", ""))[:4].rstrip("-").upper() for axis in (1, 2))
    if not any(axis in ("RA", "DEC") or axis.endswith(("LON", "LAT")) for axis in axes):
        return None
    if axes not in (("RA", "DEC"), ("GLON", "GLAT")):
        raise problem(
            image.url,
            f"its axes are {axes[0]} and {axes[1]}, not RA and DEC, or GLON and GLAT. "
            "Reproject it, or remove the WCS and --set input.pixel_arcmin=...",
        )
    cards = {key: value for key, value in header.items() if not _HIGHER_AXES.fullmatch(key)}
    numbers = {key: value for key, value in header.items() if _NUMBER_KEYS.fullmatch(key)}
    # wcslib would put a default, such as pixels of one degree, in place of a bad or missing card.
    bad = [key for key, value in numbers.items() if isinstance(value, str)]
    bad += [key for key in ("CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2") if key not in numbers]
    if not any(key.startswith(("CD", "PC")) for key in numbers):
        bad.append("CDELT1")
    if bad:
        raise problem(
            image.url,
            f"the WCS card {bad[0]} is missing or malformed. "
            "Mend it, or remove the WCS and --set input.pixel_arcmin=...",
        )
    with reading(image.url), warnings.catch_warnings(action="ignore"):
        wcs = WCS(fits.Header(cards), naxis=2)
        wcs.wcs.set()
        return wcs
