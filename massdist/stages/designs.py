"""The sets that one `massdist mocks` is asked for: one, a table of them, or a Latin hypercube."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from massdist.analyses.constraints.schema import CHAINS
from massdist.errors import InputError, redact
from massdist.inputs.designs import MOST_SETS, DesignRow, read_design
from massdist.physics.parameters import is_systematic, standard_name
from massdist.stages.reopen import Reopened, checked_count
from massdist.store.folder import Folder
from massdist.store.manifest import finished_manifest
from massdist.store.sets import MOCK_SETS, read_sets

MOST_PARAMETERS = 50
USUAL_NAME, DESIGN_NAME = "fiducial", "design"
SETS_PER_PARAMETER = 8
RESERVED = (*MOCK_SETS.columns, *CHAINS.columns)  # the tables that have a column for each parameter

Ranges = Mapping[str, Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class SetRequest:
    """A set of mocks, as it was asked for."""

    run: Reopened
    name: str
    parameters: dict[str, float]  # `amplitude` is always among them
    varied: tuple[str, ...] = ()  # those in which it differs from the rest of its design
    hypercube: dict[str, Any] = field(default_factory=dict)  # what `--vary` was given


def request_sets(
    run: Reopened,
    *,
    name: str,
    amplitude: float,
    parameters: Mapping[str, float] | None,
    design: str | os.PathLike[str] | None = None,
    vary: Ranges | None = None,
    sets: int | None = None,
) -> list[SetRequest]:
    """Check a request, before any work starts."""
    if not run.config.statistics.filters:
        raise InputError(
            "mocks are compared with the run's statistics, and it has none. Run it again with "
            "--set statistics.filters=schirmer:10, say"
        )
    if design and (vary or run.files.patterns or name != USUAL_NAME):
        raise InputError("a design names its sets and their maps. Leave out --vary, --maps, --name")
    if sets is not None and not vary:
        raise InputError("--sets is the size of a Latin hypercube. Give its ranges with --vary")
    shared = _with_amplitude(parameters or {}, amplitude)
    one = SetRequest(run=run, name=name, parameters=shared)
    if design:
        requests = _from_table(one, os.fspath(design), given=parameters or {})
    elif vary:
        requests = _from_hypercube(one, _checked_ranges(vary, parameters or {}), sets)
    else:
        requests = [one]
    for request in requests:
        _check(request)
    if twice := [name for name, uses in Counter(r.name for r in requests).items() if uses > 1]:
        raise InputError(f'the design has two sets called "{twice[0]}". Give each its own name')
    return requests


def _with_amplitude(given: Mapping[str, float], amplitude: float) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError('give the parameters by name, as in {"w": -1}')
    for name, value in given.items():
        if not _is_number(value):
            raise InputError(f"the parameter {name} must be a finite number, not {value!r}")
        if str(name).lower() == "amplitude" and (name, value) != ("amplitude", amplitude):
            raise InputError(
                "the parameter amplitude is the factor on the maps. Give that with --amplitude, "
                "or call yours something else"
            )
    return {"amplitude": float(amplitude)} | {str(n): float(value) for n, value in given.items()}


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check(request: SetRequest) -> None:
    parameters = request.parameters
    if not re.fullmatch(r"\w[\w .=+-]{0,59}", request.name):
        raise InputError(
            f'a set cannot be called "{request.name[:80]}". A set\'s name is up to 60 letters, '
            "digits, spaces and . = + - _"
        )
    if not 0 <= parameters["amplitude"] < 1e3:
        raise InputError(f"the amplitude must be from 0 to 1000, not {parameters['amplitude']}")
    if len(parameters) > MOST_PARAMETERS + 1:
        raise InputError(f"give up to {MOST_PARAMETERS} parameters")
    for name, value in parameters.items():
        if not MOCK_SETS.column(name) or name.lower() in RESERVED:
            raise InputError(
                f'a parameter cannot be called "{name}". Use up to 40 letters, digits and '
                f"underscores, starting with a letter, and none of {', '.join(RESERVED)}"
            )
        if not _is_number(value):
            raise InputError(f"the parameter {name} must be a finite number, not {value!r}")
    for first, second in itertools.combinations(parameters, 2):
        if standard_name(first) == standard_name(second):
            raise InputError(f"{first} and {second} are one parameter. Give it once")


def _from_table(one: SetRequest, url: str, given: Mapping[str, float]) -> list[SetRequest]:
    rows = read_design(url)
    if both := given.keys() & rows[0].parameters.keys():
        raise InputError(f"{min(both)} is a column of the design. Leave out its --parameter")
    if len({bool(row.maps) for row in rows}) > 1:
        blank = next(row.name for row in rows if not row.maps)
        raise InputError(f'the design gives no maps for the set "{blank}". Fill them in')
    _check_maps_differ(rows)
    varied = tuple(n for n in rows[0].parameters if len({row.parameters[n] for row in rows}) > 1)
    return [
        SetRequest(
            run=replace(
                one.run,
                files=replace(one.run.files, patterns=(row.maps,) if row.maps else ()),
                count=one.run.count if row.count is None else checked_count(row.count),
            ),
            name=row.name,
            parameters=one.parameters | row.parameters,
            varied=varied,
        )
        for row in rows
    ]


def _check_maps_differ(rows: Sequence[DesignRow]) -> None:
    """Two rows may share their maps only if they differ in what is applied to them."""
    first: dict[str | None, tuple[str, dict[str, float]]] = {}
    for row in filter(lambda row: row.maps, rows):
        own = {n: v for n, v in row.parameters.items() if n != "amplitude" and not is_systematic(n)}
        name, described = first.setdefault(row.maps, (row.name, own))
        if described != own:
            raise InputError(
                f'the sets "{name}" and "{row.name}" have the same maps, but the design gives them '
                "different parameters. Correct one of them"
            )


def _checked_ranges(vary: Ranges, fixed: Mapping[str, float]) -> dict[str, list[float]]:
    if not isinstance(vary, Mapping):
        raise InputError('give the ranges by name, as in {"omega_m": (0.2, 0.4)}')
    for name, ends in vary.items():
        if np.shape(ends) != (2,) or not all(map(_is_number, ends)) or ends[0] >= ends[1]:
            raise InputError(f"{name} must vary from one number to a higher one, not over {ends}")
        if name in fixed:
            raise InputError(f"{name} is both varied and fixed. Leave out its --parameter")
    return {str(name): [float(end) for end in ends] for name, ends in vary.items()}


def _from_hypercube(
    one: SetRequest, ranges: dict[str, list[float]], sets: int | None
) -> list[SetRequest]:
    """The sets of the same hypercube that the run holds keep their places, and new ones join."""
    config, stem = one.run.config, DESIGN_NAME if one.name == USUAL_NAME else one.name
    hypercube = {"name": stem, "ranges": ranges, "fixed": one.parameters, "seed": config.mock.seed}
    hypercube["maps"] = list(map(redact, one.run.files.patterns))
    folder = Folder.at(config.output)
    held = read_sets(folder, finished_manifest(folder))
    points = {each.name: each.parameters for each in held if each.hypercube == hypercube}
    if sets is None:
        sets = len(points) or SETS_PER_PARAMETER * (len(ranges) + 1)
    if not 2 <= sets <= MOST_SETS or sets % 1:
        raise InputError(f"--sets must be from 2 to {MOST_SETS:,}, not {sets}")
    if sets < len(points):
        raise InputError(
            f"the run has {len(points)} sets of this hypercube, and a part of them would not span "
            "its ranges. Leave out --sets, or give another --name"
        )
    taken = {each.name for each in held}
    names = (name for n in itertools.count(1) if (name := f"{stem}-{n:03}") not in taken)
    for values in _latin_points(ranges, int(sets) - len(points), [config.mock.seed, len(points)]):
        points[next(names)] = one.parameters | values
    return [
        replace(one, name=name, parameters=own, varied=tuple(ranges), hypercube=hypercube)
        for name, own in points.items()
    ]


def _latin_points(ranges: Ranges, count: int, seed: list[int]) -> list[dict[str, float]]:
    """A first hypercube reaches the ends of each range. A later one lies within them."""
    from scipy.stats import qmc

    if not count:
        return []
    is_first = seed[-1] == 0
    evenly = "random-cd" if count > 2 else None
    rng = np.random.default_rng(seed)
    shares = qmc.LatinHypercube(
        len(ranges), scramble=not is_first, optimization=evenly, rng=rng
    ).random(count)
    if is_first:
        shares = (shares * count - 0.5) / (count - 1)
    low, high = np.transpose([ranges[name] for name in sorted(ranges)])
    rows = (dict(zip(sorted(ranges), row, strict=True)) for row in low + shares * (high - low))
    return [{name: round(float(row[name]), 10) for name in ranges} for row in rows]
