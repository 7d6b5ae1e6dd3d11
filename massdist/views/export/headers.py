"""FITS headers, which hold only printable ASCII."""

import re

from astropy.io import fits

from massdist import __version__
from massdist.store.run import Run
from massdist.views.sections import run_name

_SPELLED = str.maketrans({"κ": "kappa", "`": ""})


def printable(text: str) -> str:
    """With anything else written as a backslash escape."""
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)


def description(meaning: str) -> str:
    return printable(meaning.translate(_SPELLED))


def origin(run: Run) -> fits.Header:
    header = fits.Header()
    header["CREATOR"] = f"massdist {__version__}"
    header["RUN"] = printable(run_name(run))
    header["STARTED"] = printable(run.record["started"])
    header["PARTIAL"] = run.state == "partial", "T if some patches failed and are left out"
    return header
