"""What the user is told of the sets of mocks, before their long work starts."""

from collections.abc import Mapping, Sequence

from massdist.errors import InputError
from massdist.forward.choosing import Viewer
from massdist.physics.parameters import COSMOLOGICAL, is_systematic, standard_name
from massdist.stages.designs import SetRequest
from massdist.stages.observer import Observer
from massdist.stages.record import Record
from massdist.store.sets import MockSet

KNOWN = f"{', '.join(COSMOLOGICAL)}, m, dz, a_ia (or a bin's own, such as dz_z2) and amplitude"


def check_effects(requests: Sequence[SetRequest], viewer: Viewer, observer: Observer) -> None:
    """A parameter that changes nothing is refused if it is varied, and otherwise warned of."""
    first = requests[0]
    for name in first.parameters:
        if reason := _why_idle(first, name, viewer):
            if name in first.varied:
                raise InputError(f"{name} cannot be varied, since {reason}")
            observer.warn(f"{name} is kept with the set but changes nothing, since {reason}.")


def _why_idle(request: SetRequest, name: str, viewer: Viewer) -> str | None:
    if name == "amplitude" or is_systematic(name):
        return None
    if request.run.files.patterns:  # whose parameters describe them
        drawn = request.hypercube and name in request.varied
        return "the maps are the same in every set. List yours with --design" if drawn else None
    if standard_name(name) not in COSMOLOGICAL:
        return f"the simulator knows only {KNOWN}"
    return viewer.obstacle and f"the lognormal sky has no cosmology, and {viewer.obstacle}"


def announce_sets(sets: Sequence[MockSet], earlier: Mapping[str, MockSet], record: Record) -> None:
    """What is about to be made, and which of the run's sets it will replace."""
    first, total = sets[0], sum(each.mocks for each in sets)
    names = f"`{first.name}`" if len(sets) == 1 else f"in {len(sets):,} sets"
    source = "the given maps" if first.files else first.sky
    record.note(f"{total:,} mocks, {names}, from {source}.")
    if applied := _spans(sets):
        record.note(f"They are made with {applied}.")
    pairs = [(each, earlier[each.name]) for each in sets if each.name in earlier]
    if unlike := [new.name for new, old in pairs if not _same_mocks(new, old)]:
        record.observer.warn(
            f"These mocks will replace the run's {_named(unlike)} made in another way. To keep "
            "both, stop now and give another --name."
        )
    elif len(sets) == 1 and pairs and first.mocks <= pairs[0][1].mocks:
        record.note(
            f"They replace the run's set `{first.name}`, which has {pairs[0][1].mocks:,}. To keep "
            "both, give another --name."
        )
    elif shrunk := [new.name for new, old in pairs if new.mocks < old.mocks]:
        record.note(f"They replace the run's {_named(shrunk)} larger.")


def _named(names: list[str]) -> str:
    if len(names) == 1:
        return f"set `{names[0]}`, which was"
    return f"set `{names[0]}` and {len(names) - 1:,} more, which were"


def applied_values(mock_set: MockSet) -> dict[str, float]:
    """The values that shape its mocks, unlike those that only describe them."""
    named = {standard_name(name): value for name, value in mock_set.parameters.items()}
    return mock_set.cosmology | {name: named[name] for name in named if is_systematic(name)}


def _same_mocks(new: MockSet, old: MockSet) -> bool:
    return old.has_skies_of(new) and applied_values(old) == applied_values(new)


def _spans(sets: Sequence[MockSet]) -> str:
    applied, spans = [applied_values(each) for each in sets], []
    for name in applied[0]:
        low, high = (end(own[name] for own in applied) for end in (min, max))
        spans.append(f"{name} = {low:g}" if low == high else f"{name} from {low:g} to {high:g}")
    return ", ".join(spans)
