"""Multi-order coverage maps, in FITS, ASCII and JSON, as runs of the finest HEALPix cells."""

import json
import re

import numpy as np

from massdist.inputs.files import problem
from massdist.inputs.formats.base import FileTable
from massdist.sky.outlines import MOC_ORDER, cell_orders

# Runs count the cells of the finest order that fits the column's integers.
_ORDER_OF_RUNS = {"I": 5, "J": 13, "K": MOC_ORDER}
_BITS = {"I": 16, "J": 32}
_COMMENT = re.compile(r"^\s*#.*$", re.MULTILINE)
_ASCII = re.compile(r"\s*[st]?\d{1,2}/[\d\s,/st-]*", re.ASCII)
_JSON = re.compile(r'\s*(\[\s*)?\{\s*("[st]"\s*:\s*\{\s*)?"\d{1,2}"\s*:\s*\[')
_OF_TIME = "is a MOC of time as well as space. Save its spatial part."
_DAMAGED = "is an empty or damaged MOC. Check input.mask."


def is_moc(table: FileTable) -> bool:
    ordering = str(table.header.get("ORDERING", "")).strip().upper()
    return ordering in ("NUNIQ", "RANGE") and len(table.names) == 1


def is_moc_text(start: str) -> bool:
    """From the first characters of a file."""
    start = _COMMENT.sub("", start)
    return bool(_JSON.match(start) or _ASCII.fullmatch(start))


def _runs(url: str, order: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """As `sky.outlines.in_moc` takes them."""
    if not first.size or order.min() < 0 or order.max() > MOC_ORDER:
        raise problem(url, _DAMAGED)
    if not ((first >= 0) & (first <= stop) & (stop <= 12 * 4**order)).all():
        raise problem(url, _DAMAGED)
    return np.sort(np.transpose([first, stop]) << 2 * (MOC_ORDER - order[:, None]), axis=0)


def runs_in_table(table: FileTable) -> np.ndarray:
    if str(table.header.get("MOCDIM", "SPACE")).upper() != "SPACE":
        raise problem(table.url, _OF_TIME)
    blocks = [b for part in range(table.parts) for b in table.read(table.names, part)]
    cells = np.concatenate([np.empty(0, int), *(b[table.names[0]] for b in blocks)]).astype("i8")
    code = str(table.header["TFORM1"]).strip().upper()[-1]
    if code in _BITS:  # they are unsigned, although FITS calls them signed
        cells %= 2 ** _BITS[code]
    if table.header["ORDERING"].strip().upper() == "NUNIQ":
        order = cell_orders(cells)
        first = cells - 4 ** (order + 1)
        return _runs(table.url, order, first, first + 1)
    if code not in _ORDER_OF_RUNS or cells.size % 2:
        raise problem(table.url, _DAMAGED)
    return _runs(table.url, np.full(cells.size // 2, _ORDER_OF_RUNS[code]), cells[::2], cells[1::2])


def _ascii_cells(text: str) -> list[tuple[int, int, int]]:
    """The order, first cell and last cell of each entry, as in "3/1-5 9 4/100"."""
    cells, order = [], -1
    for entry in re.findall(r"[^\s,/]+/?", text.strip().removeprefix("s")):
        if entry.endswith("/"):
            order = int(entry[:-1])
        else:
            first, dash, last = entry.partition("-")
            cells.append((order, int(first), int(last if dash else first)))
    return cells


def _json_cells(text: str) -> list[tuple[int, int, int]]:
    by_order = json.loads(text)
    by_order = by_order.get("s", by_order)
    return [(int(order), cell, cell) for order, cells in by_order.items() for cell in cells]


def runs_in_text(url: str, text: str) -> np.ndarray:
    text = _COMMENT.sub("", text)
    if re.search(r'"t"|(^|\s)t\d+/', text):
        raise problem(url, _OF_TIME)
    try:
        cells = _json_cells(text) if _JSON.match(text) else _ascii_cells(text)
        order, first, last = np.array(cells, np.int64).reshape(-1, 3).T
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise problem(url, _DAMAGED) from None
    if (last < first).any():
        raise problem(url, _DAMAGED)
    return _runs(url, order, first, last + 1)
