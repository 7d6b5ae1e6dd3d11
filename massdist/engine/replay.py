"""Taking many jobs side by side through what is already stored, without computing anything."""

from collections.abc import Callable, Mapping
from typing import Any

from massdist.engine.tasks import Job
from massdist.errors import RunError
from massdist.store.products import Facts, Products


def replay(
    jobs: Mapping[int, Job[Any]], products: Products, on_tick: Callable[[], None]
) -> tuple[dict[int, Any], set[str]]:
    """The results of the jobs that need nothing new, and the keys of the products found."""
    ended: dict[int, Any] = {}
    looked_up: dict[str, Facts | None] = {}
    answers: dict[int, Any] = dict.fromkeys(jobs)
    while answers:
        on_tick()
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = [request.key for request in jobs[number].send(answer)]
            except StopIteration as end:
                ended[number] = end.value
            except RunError:
                continue  # it fails again, and is reported, when it is run
        keys = list({key for own in asked.values() for key in own} - looked_up.keys())
        looked_up |= zip(keys, products.folder.each(products.finished, keys), strict=True)
        facts = {number: [looked_up[key] for key in own] for number, own in asked.items()}
        answers = {number: own for number, own in facts.items() if None not in own}
    return ended, {key for key, found in looked_up.items() if found is not None}
