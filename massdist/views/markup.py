"""HTML in which every string is escaped unless this module made it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import get_args

import pandas as pd

from massdist.physics.nfw import MassDefinition
from massdist.sky.healpix import Floats
from massdist.store.known_tables import columns_named
from massdist.store.schema import BIN_SNR
from massdist.views.choices import percent

VOID = ("br", "img", "meta")
DECIMALS = {
    "ra": 4, "dec": 4, "row": 1, "col": 1, "snr": 2, "clear_snr": 2, "significance": 2, "kappa": 4,
    "jackknife_error": 1, "kappa_smooth": 4, "kappa_error": 4, "position_error_arcmin": 2,
    "position_error_pixels": 1, "probability": 2, "reach_pixels": 1, "offset_arcmin": 2,
    "offset_pixels": 1, "significance_sigma": 1, "concentration": 1, "by_chance": 1,
    "match_arcmin": 2,
}  # fmt: skip
HEADINGS = {
    "ra": "RA (°)", "dec": "Dec (°)", "snr": "S/N", "kappa": "MAP κ", "col": "Column",
    "significance": "S/N", "area_deg2": "Area (deg²)", "b_count": "B mode",
    "noise_count": "Noise alone", "true_count": "Truth", "mu": "μ",
    "reach_arcmin": "Greatest radius (′)", "reach_pixels": "Greatest radius (px)",
    "position_error_arcmin": "± (′)", "position_error_pixels": "± (px)", "snr_above": "S/N above",
    "clear_snr": "Clear S/N",
    "kappa_smooth": "Smoothed κ", "kappa_error": "±", "noise_peaks": "Noise gives",
    "pdf": "Area", "l1": "ℓ1", "kappa_above": "κ above",
    "pixel_arcmin": "Pixel (′)", "smoothing_arcmin": "Smoothing (′)", "p_value": "p",
    "offset_arcmin": "Offset (′)", "offset_pixels": "Offset (px)", "offset_p": "Offset p",
    "significance_sigma": "σ", "concentration": "c", "z": "z", "kappa_s": "κ_s",
    "scale_arcmin": "Scale radius (′)",
    **{f"mass_{name}": f"M{name} (1e14 M☉)" for name in get_args(MassDefinition)},
}  # fmt: skip
CAUTIONS = (
    "vacuous",
    "uncalibrated",
    "overconfident",
    "untested",
    "inconclusive",
    "failed",
    "unmixed",
    "split",
    "suspect",
    "selected",
    "bad fit",
    "edge",
)


class Html(str):
    """Text that is markup already."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """Attributes are written `class_` and `data_row` for `class` and `data-row`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{pairs}>" + ("" if name in VOID else f"{join(children)}</{name}>"))


def static(name: str) -> Html:
    return Html(files("massdist.views").joinpath("static", name).read_text(encoding="utf-8"))


def cell_text(column: str, value: object) -> str:
    if value is None or pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float) or column == "patch":
        return str(value)
    if column in ("confidence", "coverage", "vacuous"):
        return percent(value if column == "confidence" else round(value, 3))
    if (
        column in ("noise_count", "noise_peaks", "p_value", "offset_p", "match_chance")
        and value < 9.95
    ):
        text = f"{value:.2g}" if value >= 0.001 else "<0.001"
    elif column in ("noise_count", "noise_peaks"):
        text = f"{value:,.0f}"
    elif re.fullmatch(BIN_SNR.name, column):
        text = f"{value:z.1f}"
    elif column in DECIMALS:
        text = f"{value:z,.{DECIMALS[column]}f}"
    else:
        digits = 3 if column in ("reach_arcmin", "width", "bias", "value", "error") else 4
        text = f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.{digits}g}"
    return text.replace("-", "−")


def sky_text(ra: Floats, dec: Floats) -> str:
    return f"RA {ra:.4f}°, Dec {dec:+z.4f}°".replace("-", "−")


def heading(column: str) -> str:
    if re.fullmatch(BIN_SNR.name, column):
        return f"S/N {column[4:]}"
    if column.endswith(" "):  # which marks one that is to stay as it is written
        return column.rstrip()
    return HEADINGS.get(column, column.replace("_", " ").capitalize())


def _tooltip(name: str) -> str | None:
    """What a column of that name means. Where tables differ, each meaning names one of them."""
    tables: dict[str, str] = {}
    for table_name, column in columns_named(name).items():
        tables.setdefault(column.meaning.replace("`", ""), table_name)
    if len(tables) > 1:
        return " ".join(f"In {table_name}: {meaning}." for meaning, table_name in tables.items())
    return next(iter(tables), None)


def table(
    frame: pd.DataFrame,
    headings: Mapping[str, object] | None = None,
    row_attributes: Sequence[Mapping[str, object]] | None = None,
    *,
    case: str = "",
) -> Html:
    """Columns that are wholly empty are left out. The caption names the `case`."""
    frame = frame.dropna(axis="columns", how="all")
    kinds = {name: _css_class(frame[name]) for name in frame}
    head = [
        tag(
            "th",
            (headings or {}).get(name, heading(name)),
            class_=kind,
            title=_tooltip(name),
        )
        for name, kind in kinds.items()
    ]
    rows = [
        tag(
            "tr",
            *(_cell(name, value, kinds[name]) for name, value in record.items()),
            **(row_attributes[index] if row_attributes else {}),
        )
        for index, record in enumerate(frame.to_dict("records"))
    ]
    caption = tag("caption", f"Case: {case}") if case else ""
    whole = tag("table", caption, tag("thead", tag("tr", *head)), tag("tbody", *rows))
    return tag("div", whole, class_="scroll")


def _css_class(column: pd.Series) -> str | None:
    if column.name == "name":
        return "name"
    return "number" if column.dtype.kind in "iuf" or column.name == "count" else None


def _cell(column: str, value: object, kind: str | None) -> Html:
    text = cell_text(column, value)
    return tag(
        "td", tag("mark", text) if set(text.split(", ")) & set(CAUTIONS) else text, class_=kind
    )
