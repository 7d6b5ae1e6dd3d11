"""A convergence power spectrum, as two rows or two columns: ℓ and C_ℓ."""

import io
import re

import numpy as np

from massdist.inputs.files import open_file, problem
from massdist.inputs.formats.encoding import detect_encoding

Spectrum = tuple[tuple[float, ...], tuple[float, ...]]
LARGEST_FILE = 10_000_000
_NUMBER = re.compile(r" *[+-]?\.?\d[\d.eE+-]* *")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?,;\t]|N/A).*")  # a spreadsheet's #VALUE! is no comment


def _from_text(url: str, data: bytes) -> np.ndarray:
    text = data.decode(detect_encoding(data), errors="replace").replace('"', "")
    rows: list[list[float]] = []
    for line in (_COMMENT.sub("", line).strip() for line in text.splitlines()):
        line = (line.replace(",", ".") if ";" in line else line).strip(",;")
        try:
            rows += [[float(n) for n in re.split(r"[\s,;]+", line)]] if line else []
        except ValueError:
            cells = re.split(r"[,;\t]", line)
            # Titles and headers may hold digits, but not as a cell of their own.
            if any(map(_NUMBER.fullmatch, cells)) or (rows and _NUMBER.search(line)):
                raise problem(url, f"cannot read the line {line[:60]!r}. Mend it.") from None
    if len({len(row) for row in rows}) > 1:
        raise problem(url, "its lines differ in length. Fill in the missing values.")
    return np.array(rows)


def read_spectrum(url: str) -> Spectrum:
    """Multipoles with no power, such as ℓ = 0 and 1, are left out."""
    with open_file(url) as file:
        data = file.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            raise problem(url, "is over 10 MB, too large for a power spectrum. Bin it.")
        is_array = data.startswith(b"\x93NUMPY")
        table = np.load(io.BytesIO(data)).astype(float) if is_array else _from_text(url, data)
    if table.ndim != 2 or 2 not in table.shape:
        raise problem(url, "is not a power spectrum. Give two rows or two columns: ℓ and C_ℓ.")
    ell, power = table.T if table.shape[1] == 2 else table
    known = (ell > 0) & (power != 0)
    ell, power = ell[known], power[known]
    if ell.size < 2 or not (
        np.isfinite(table).all() and (power > 0).all() and ell.size == len(set(ell))
    ):
        raise problem(url, "needs a positive C_ℓ at two or more distinct ℓ. Check its values.")
    if ell.max() < max(power.max(), 1):
        raise problem(url, "its columns look swapped. Put ℓ first, and C_ℓ second.")
    order = np.argsort(ell)
    return tuple(ell[order].tolist()), tuple(power[order].tolist())
