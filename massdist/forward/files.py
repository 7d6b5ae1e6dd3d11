"""A user's simulation files, read as a run's maps are, and sorted into skies and redshift bins."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from massdist.errors import InputError
from massdist.forward.health import is_shear
from massdist.inputs.contents import contents
from massdist.inputs.detect import describe, holds_flat_map
from massdist.inputs.files import expand, problem, reading, remark
from massdist.inputs.maps.bin_files import PLACEHOLDER, files_by_bin
from massdist.inputs.maps.cleaning import MANY_ZEROS
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.maps.healpix import HealpixMap
from massdist.inputs.maps.stacks import Axis, AxisLabel, Stack, open_stack
from massdist.inputs.settings import InputSettings
from massdist.physics.cosmology import HIGHEST_REDSHIFT, is_redshift

StackMeaning = Literal["realisations", "bins"]
SimulatedMap = FlatMap | HealpixMap

_STATED: dict[AxisLabel | None, StackMeaning] = {
    "realisations": "realisations",
    "redshifts": "bins",
    "bins": "bins",
}


@dataclass(frozen=True, kw_only=True)
class SimulationFiles:
    """What the user said of them. With no `patterns`, the simulator serves."""

    patterns: tuple[str, ...]
    settings: InputSettings
    stack: StackMeaning | None
    redshifts: tuple[float, ...] = ()  # of the sources, for each map of a sky


@dataclass(frozen=True)
class Realisation:
    """One sky: a map at each of some source `redshifts`, a map for each bin, or one for all.

    `layout` says what else their files hold. `number` is the one that its file lists for it.
    """

    maps: tuple[SimulatedMap, ...]
    layout: str
    warnings: tuple[str, ...] = ()
    number: float | None = None
    redshifts: tuple[float, ...] = ()


def realisations(
    files: SimulationFiles, bins: int, *, unsaid: StackMeaning, weighted: bool = False
) -> Iterator[Realisation]:
    """Each file is opened only once the skies before it have been taken.

    `unsaid` is what a stack is in a run with bins, where neither its file nor the user says. If
    the run has an n(z), maps whose file lists their redshifts are to be `weighted` by it.
    """
    if files.redshifts:
        bins, unsaid, weighted = len(files.redshifts), "bins", False
    for pattern in files.patterns:
        found: Iterable[Realisation]
        if PLACEHOLDER in pattern:
            found = _from_a_file_for_each_bin(pattern, files, bins)
        else:
            meaning = unsaid if bins > 1 else "realisations"
            found = (
                each
                for url in expand(pattern)
                for each in _from_one_file(url, files, bins, meaning, weighted=weighted)
            )
        yield from (_at_redshifts(each, files.redshifts) for each in found)


def _at_redshifts(found: Realisation, redshifts: tuple[float, ...]) -> Realisation:
    """Those that the user gave, if any."""
    if not redshifts:
        return found
    if len(found.maps) != len(redshifts):
        raise _not_those_redshifts(found.maps[0].url, len(found.maps), redshifts)
    return replace(found, redshifts=redshifts, layout=_weighted_maps(redshifts))


def _not_those_redshifts(url: str, count: int, redshifts: tuple[float, ...]) -> InputError:
    return problem(
        url,
        f"has {count} map{'s' * (count > 1)} for a sky, and --redshifts lists {len(redshifts)}. "
        f"Give a stack with a map at each, or write {PLACEHOLDER} for each file's number.",
    )


def _weighted_maps(redshifts: Iterable[float]) -> str:
    listed = ", ".join(f"{z:.3g}" for z in sorted(redshifts))
    return f"maps at source redshifts {listed}, weighted by n(z)"


def _opened(url: str, settings: InputSettings) -> Stack | HealpixMap:
    with reading(url):
        if holds_flat_map(found := contents(url, settings), settings):
            return open_stack(found, settings, is_shear)
    described = describe(settings.model_copy(update={"path": url}))
    if not isinstance(described, HealpixMap):
        raise problem(url, "is a catalogue. Give convergence or shear maps.")
    return replace(described, cleaning=replace(described.cleaning, zeros_outside=True))


def _read(stack: Stack, *place: int) -> FlatMap:
    flat = stack.read(*place)
    no_lensing = "many pixels are exactly 0. If they are a mask, the mocks lack lensing there."
    return replace(flat, warnings=tuple(w.replace(MANY_ZEROS, no_lensing) for w in flat.warnings))


def _from_one_file(
    url: str,
    files: SimulationFiles,
    bins: int | None,
    unsaid: StackMeaning,
    *,
    weighted: bool = False,
) -> Iterator[Realisation]:
    """`bins` is None for a file that is of one bin."""
    stack = _opened(url, files.settings)
    if isinstance(stack, HealpixMap):
        yield Realisation((stack,), "")
        return
    listed = [axis.values for axis in stack.axes if axis.label == "redshifts" and axis.values]
    overruled = files.stack == "bins" or (files.stack and len(stack.axes) == 1)
    redshifts = tuple(sorted(listed[0])) if listed and weighted and not overruled else ()
    if redshifts:
        _check_listed(url, redshifts)
        bins = len(redshifts)
    elif files.redshifts and bins and bins > 1 and bins not in [a.length for a in stack.axes]:
        raise _not_those_redshifts(url, stack.axes[-1].length if stack.axes else 1, files.redshifts)
    meanings = _meanings(url, stack.axes, files.stack, bins, unsaid)
    axes = dict(zip(meanings, stack.axes, strict=True))
    skies, depths = (axes.get(meaning, Axis(1, None)) for meaning in get_args(StackMeaning))
    planes = np.argsort(depths.values, kind="stable") if depths.values else range(depths.length)
    layout = _layout(skies, depths, redshifts)
    warnings = tuple(
        _guesses(url, stack, meanings, "bins" if files.redshifts[1:] and bins else files.stack)
    )
    for sky in range(skies.length):
        places = (
            [int(plane) if meaning == "bins" else sky for meaning in meanings] for plane in planes
        )
        maps = tuple(_read(stack, *place) for place in places)
        number = skies.values[sky] if skies.values else None
        yield Realisation(maps, layout, warnings, number, redshifts)


def _check_listed(url: str, redshifts: tuple[float, ...]) -> None:
    if not is_redshift(redshifts).all() or len(set(redshifts)) < len(redshifts):
        raise problem(
            url,
            f"lists source redshifts that repeat, or are not between 0 and {HIGHEST_REDSHIFT:g}. "
            "Save it without those maps.",
        )


def _layout(skies: Axis, depths: Axis, weighted: tuple[float, ...]) -> str:
    parts = [f"{skies.length:,} realisations"] if skies.length > 1 else []
    if weighted:
        parts.append(_weighted_maps(weighted))
    elif depths.label == "redshifts" and depths.values:
        redshifts = ", ".join(f"{z:.3g}" for z in sorted(depths.values))
        parts.append(f"a map for each bin, at source redshifts {redshifts}")
    elif depths.length > 1:
        parts.append("a map for each bin")
    return ", each with ".join(parts)


def _meanings(
    url: str,
    axes: tuple[Axis, ...],
    said: StackMeaning | None,
    bins: int | None,
    unsaid: StackMeaning,
) -> list[StackMeaning]:
    """What each axis is. Their lengths may rule that out, but never decide it."""
    stated = [_STATED.get(axis.label) for axis in axes]
    meanings: list[StackMeaning]
    if len(axes) > 2:
        raise problem(url, "has more axes than realisations and bins. Save it in several files.")
    if len(axes) < 2:
        meanings = [said or own or unsaid for own in stated]
    elif stated[0] != stated[1] and (stated[0] == "bins" or stated[1] == "realisations"):
        meanings = ["bins", "realisations"]
    else:
        meanings = ["realisations", "bins"]
    for axis, meaning in zip(axes, meanings, strict=True):
        if meaning == "bins" and axis.length != bins:
            raise _not_the_runs_bins(url, axes, axis, bins)
    return meanings


def _not_the_runs_bins(
    url: str, axes: tuple[Axis, ...], axis: Axis, bins: int | None
) -> InputError:
    held = f"a stack of {' × '.join(str(each.length) for each in axes)} maps"
    if axis.label == "redshifts":
        held = f"maps at {axis.length} source redshifts"
    wanted = f"the run has {bins or 'no'} bins"
    if bins is None:
        wanted = f"{PLACEHOLDER} makes it one bin's file"
    ways = ["Give a stack with one map for each bin"] if (bins or 0) > 1 else []
    if axis.label == "redshifts":
        ways.append("If the run has an n(z), --redshifts weights the maps by it")
    ways.append("To use one entry alone, --set input.index=N")
    if len(axes) == 1:
        ways.append("If each map is a sky of its own, add --stack realisations")
    return problem(url, f"holds {held}, and {wanted}.\n{'. '.join(ways)}")


def _guesses(
    url: str, stack: Stack, meanings: list[StackMeaning], said: StackMeaning | None
) -> Iterator[str]:
    if stack.unsure and not said:
        yield remark(
            url,
            "its pairs of maps are taken as convergence, since as a shear they would be half B "
            "mode. Say which with --set input.kind=convergence or --set input.kind=shear",
        )
    if said == "bins" and not meanings:
        yield remark(url, "holds one map, which serves every bin although --stack bins was given.")
    if meanings == ["bins"] and not (said or stack.axes[0].label):
        yield remark(
            url,
            "does not say what its stack is, so it is taken as a map for each bin. Say which with "
            "--stack bins or --stack realisations",
        )


def _from_a_file_for_each_bin(
    pattern: str, files: SimulationFiles, bins: int
) -> Iterator[Realisation]:
    if files.stack == "bins":
        raise problem(pattern, "has a file for each bin already. Leave out --stack bins.")
    paired = files_by_bin(pattern, bins)
    for urls in paired.skies:
        by_bin = [_from_one_file(url, files, None, "realisations") for url in urls]
        while any(found := [next(own, None) for own in by_bin]):
            if None in found:
                short = urls[found.index(None)]
                raise problem(short, "holds fewer maps than another bin's file. Give as many.")
            parts = [each for each in found if each]
            if len({each.number for each in parts} - {None}) > 1:
                raise problem(
                    urls[0],
                    "lists its realisations by other numbers than another bin's file does. Save "
                    "the same skies, in the same order, for every bin.",
                )
            layout = ", ".join(filter(None, ["a file for each bin", parts[0].layout]))
            warnings = (*paired.warnings, *(text for each in parts for text in each.warnings))
            yield Realisation(tuple(each.maps[0] for each in parts), layout, warnings)
