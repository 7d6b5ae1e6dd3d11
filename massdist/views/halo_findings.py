"""The halos, their stack and the matches, in the words in which every view gives them."""

import math
from typing import Any

import pandas as pd

from massdist.store.run import Run
from massdist.views import choices
from massdist.views.findings import Finding

MASS_UNIT = 1e14
FAINT = 5.0  # in σ
# What the terminal says under the table. Pages give `sections.LABELS` instead.
CAVEATS = {
    "selected": "`selected`: chosen for being a high peak, so its mass is biased high.",
    "prior-dominated": "`prior-dominated`: its redshift is unknown, and the mass could be far off.",
}


def with_errors(median: float, low: float, high: float) -> str:
    """To the place at which the smaller error has two figures, or one if it is 4 or more."""
    least = max(min(high - median, median - low), 1e-3 * abs(median), 1e-9)
    places = max(-math.floor(math.log10(least / 4)), 0)
    return f"{median:.{places}f} +{high - median:.{places}f} −{median - low:.{places}f}"


def mass_text(row: Any) -> str | None:
    """In `MASS_UNIT`, for a row of `halos` or `stack`."""
    if pd.isna(row.mass):
        return None
    if row.mass_low == 0:
        return f"< {float(f'{row.mass_limit / MASS_UNIT:.2g}'):g}"
    return with_errors(*(each / MASS_UNIT for each in (row.mass, row.mass_low, row.mass_high)))


def headline(halo: Any) -> str:
    """A row of `halos` in a few words, with its label unless that is `calibrated`."""
    words = f"{halo.significance:z.1f}σ".replace("-", "−")
    if mass := mass_text(halo):
        words += f"; {mass} × 10¹⁴ M☉" if halo.mass_low == 0 else f"; ({mass}) × 10¹⁴ M☉"
    return words + f"\n{halo.label}" * (halo.label != "calibrated")


def redshift_text(row: Any) -> str | None:
    """With its errors, if it was fitted. Where no halo is seen, a fitted one is only the prior."""
    if pd.isna(row.z) or (row.mass_low == 0 and pd.notna(row.z_low)):
        return None
    return f"{row.z:.3g}" if pd.isna(row.z_low) else with_errors(row.z, row.z_low, row.z_high)


def _fit_columns(run: Run, halos: pd.DataFrame) -> dict[str, Any]:
    """Masses; or if there are none, what can be said without redshifts."""
    rows = list(halos.itertuples())
    if run.table("redshifts").empty:
        intervals = {
            "kappa_s": ["kappa_s", "kappa_s_low", "kappa_s_high"],
            "scale_arcmin": ["scale_arcmin", "scale_low", "scale_high"],
        }
        return {
            name: [None if pd.isna(own[0]) else with_errors(*own) for own in halos[columns].values]
            for name, columns in intervals.items()
        }
    return {
        f"mass_{run.settings['clusters']['mass']}": list(map(mass_text, rows)),
        "concentration": halos.concentration.where(halos.mass_low > 0),
    }


def _halos(run: Run, most: int) -> Finding:
    every, settings = run.table("halos"), run.settings["clusters"]
    if every.empty:
        known = ", and no known object lies on the data" if settings["known"] else ""
        return Finding(f"No halo: no peak reaches S/N {settings['min_snr']:g}{known}", every, [])
    halos = every.head(most)
    place = ["ra", "dec"] if halos.ra.notna().any() else ["row", "col"]
    table = halos[["name", *place]].assign(
        z=list(map(redshift_text, halos.itertuples())),
        **_fit_columns(run, halos),
        significance_sigma=halos.significance,
        label=halos.label,
    )
    notes, caveats = [], tuple[str, ...]()
    if halos.mass.notna().any():
        universe = run.settings["cosmology"]
        notes.append(
            "The errors are 68% intervals. Unlike a peak's S/N, the errors and the significance σ "
            "count unrelated structure as noise. "
            f"The masses are for Ω_m = {universe['omega_m']:g} and h = {universe['h']:g}."
        )
        notes += ["Upper limits are at 95%."] * bool((halos.mass_low == 0).any())
        caveats = tuple(words for label, words in CAVEATS.items() if label in set(halos.label))
    if len(every) > most and (halos.significance < FAINT).any():
        notes.append("Noise helps a halo to the top of a long list, so faint ones here lean high.")
    count = f"{len(every):,} halo{'s' * (len(every) > 1)}"
    title = f"The most significant of {count}" if len(every) > most else count
    shown, case = table.dropna(axis="columns", how="all"), choices.case_title(run, run.cases[0])
    return Finding(title, shown, [" ".join(notes)] * bool(notes), case, caveats)


def _stack_note(run: Run) -> list[str]:
    return [
        f"The {row.halos:,} known objects that have masses and redshifts stand together at "
        f"{row.significance:z.1f}σ. Their mean M{row.definition} is {mass_text(row)}, in 1e14 M☉ "
        f"({row.label}).".replace(" -", " −")
        for row in run.table("stack").itertuples()
    ]


def matches(run: Run, case: str) -> list[Finding]:
    rows = run.table("matches", case=case)
    if rows.empty or not rows.peaks.any():
        return []
    table = rows[rows.peaks > 0].rename(columns={"snr": "snr_above"})
    title = "Peaks that match a known object"
    shown = table[["snr_above", "peaks", "matched", "by_chance"]]
    return [Finding(title, shown, [], choices.case_title(run, case))]


def halos(run: Run, most: int) -> list[Finding]:
    """Nothing, for a run without `[clusters]`. They are fitted to all the galaxies."""
    if not (run.finished and run.settings.get("clusters", {}).get("mass")):
        return []
    found = _halos(run, most)
    found.notes.extend(_stack_note(run))
    return [found]


def clusters(run: Run, case: str, most: int) -> list[Finding]:
    """The halos, if that case has them, and its matches."""
    return (halos(run, most) if case == run.cases[0] else []) + matches(run, case)
