"""One peak in words. Each κ is named for what it is, and by its column in the download."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from massdist.views import choices, findings, sections
from massdist.views.markup import Html, cell_text, join


def peak_facts(peak: Mapping[str, Any], regions: pd.DataFrame) -> Html:
    """From its row of the `peaks` table, and its rows of `locations`."""
    text = {name: cell_text(name, value) for name, value in peak.items() if pd.notna(value)}
    has_sky = "ra" in text
    place = "RA {ra}°, Dec {dec}°" if has_sky else "Row {row}, column {col}"
    if "position_error_arcmin" in text:
        place += " ± {position_error_arcmin}" + "′" * has_sky
    by_bin = "".join(f"; {{{name}}} in {name[4:]}" for name in text if name.startswith("snr_z"))
    is_on_flank = "clear_snr" in text and peak["clear_snr"] < peak["snr"] - findings.FLANK_SHOWN
    lines = {
        place: True,
        "S/N {snr}" + by_bin: True,
        "Smoothed κ = {kappa_smooth} ± {kappa_error}, measured from the galaxies (kappa_smooth)": (
            "kappa_smooth" in text
        ),
        "MAP κ = {kappa}, in the unsmoothed most probable map (kappa_map)": "kappa" in text,
        "Peaks this high that noise would give in the survey: {noise_peaks}": "noise_peaks" in text,
        "Above the flank of a higher peak: S/N {clear_snr}": is_on_flank,
        "Matched with {match}, {match_arcmin}′ away; the chance of that is {match_chance}": (
            "match" in text
        ),
        "Blended: it has a close neighbour or a flat top": peak["blended"] is True,
    }
    said = [line.format_map(text) for line, applies in lines.items() if applies]
    said += [
        f"{choices.percent(region.confidence)} {region.method} region: {region.label}"
        + f"; a true peak with probability {region.probability:.2f}" * pd.notna(region.probability)
        for region in regions.itertuples()
    ]
    return join([sections.bullets(said), sections.glossary(regions.label)])
