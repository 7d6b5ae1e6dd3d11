"""The table of halos, beside the map and the profile of the one that is chosen."""

import threading
from functools import partial
from typing import Any

from bokeh.layouts import row

from massdist.store.run import Run
from massdist.store.schema import STACK_NAME
from massdist.views import chapters, halo_findings, sections
from massdist.views.dashboard.address import Address
from massdist.views.dashboard.widgets import scrolling
from massdist.views.figures.halo_map import plot_cluster
from massdist.views.markup import Html, join, table, tag
from massdist.views.pictures import picture, side_by_side

MOST_ROWS, WIDTH = 300, 760


def halos_pane(run: Run, address: Address, drawing: threading.Lock) -> Any:
    (found,), halos = halo_findings.halos(run, MOST_ROWS), run.table("halos").head(MOST_ROWS)
    names = [*halos.name, *[STACK_NAME] * len(run.table("stack"))]
    if halos.empty:
        return scrolling(sections.finding(found))

    def link(number: int) -> dict[str, object]:
        is_chosen = names[number] == chosen()
        return {
            "data_signal": "halo",
            "data_value": number,
            "tabindex": 0,
            "aria_selected": "true" if is_chosen else None,
        }

    def chosen() -> str:
        return address.get("halo") if address.get("halo") in names else names[0]

    def show() -> None:
        rows = table(found.table, None, [*map(link, range(len(halos)))], case=found.case)
        stack = Html()
        if len(names) > len(halos):
            stack = tag("h3", tag("button", "Show the stacked profile", **link(len(halos))))
        notes = [*map(sections.note, found.notes), sections.glossary(halos.label)]
        listed.text = join(
            [tag("h3", found.title), *notes, stack, tag("div", rows, class_="listing")]
        )
        with drawing:
            shown.text = _pictures(run, chosen(), has_sky=halos.ra.notna().any())

    def choose(number: str) -> None:
        address.step(halo=names[int(number)])
        show()

    listed, shown = scrolling(name="halos", width=WIDTH), scrolling(name="halo")
    address.browser.handlers["halo"] = choose
    show()
    return row(listed, shown, sizing_mode="stretch_both")


def _pictures(run: Run, name: str, *, has_sky: bool) -> Html:
    profile, sky = chapters.profile(run, name), Html()
    if has_sky and name != STACK_NAME:
        sky = picture(f"The mass about {name}", partial(plot_cluster, run, name))
    return join([side_by_side(profile, sky), chapters.profile_words(profile)])
