"""Hamiltonian Monte Carlo on the field's modes and its parameters at once.

The free modes are close to unit normals, whose motion is a rotation. That part is followed exactly,
so the step is set by the few strong peaks and not by the number of pixels.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from massdist.inference.arrays import Floats
from massdist.inference.posterior.field_model import Energy
from massdist.kernels import field as kernels
from massdist.kernels.field import Modes

# These constants set how fast a chain mixes, and never where it goes. `python -m
# benchmarks.field_speed` measures that.
WARM_UP, THIN = 60, 2  # trajectories
# Longer ones gain nothing for their cost, and their spread keeps the rotation from repeating.
LENGTHS, ACCEPTANCE = (1.0, 3.0), 0.8
# Below the shortest step, trajectories shorten instead.
LONGEST_STEP, USUAL_STEP, SHORTEST_STEP, FIRST_STEP = 0.5, 0.27, 0.14, 0.1
PARAMETER_FREQUENCY = 1.7  # against the modes' 1: faster mixes better, until it limits the step
CURVATURE_EVERY, NUDGE = 5, 0.01
LOST = 1e4  # an energy this far above the start will never be accepted
STIFFEST = 1e12  # of the curvature: beyond it, rounding could leave the mass not positive
ATTEMPTS = 3  # at a warm-up that learns the curvature, before one that does without


@dataclass(frozen=True, eq=False)
class Bookmark:
    """Where a chain stands and how it is tuned, which is enough for it to go on."""

    free: Modes
    scaled: Floats
    curvature: Floats
    step: float


@dataclass(frozen=True, eq=False)
class Draw:
    """`spectra` are those of the planes' κ. `Traces` says what `traced` holds."""

    spectra: Modes
    traced: Floats
    bookmark: Bookmark


@dataclass(frozen=True, eq=False)
class _State:
    free: Modes
    scaled: Floats
    energy: float
    pull: Modes
    gradient: Floats


@dataclass(frozen=True, eq=False)
class _Tuning:
    """`reach` multiplies the trajectories' length."""

    curvature: Floats
    step: float
    reach: int = 1


def _evaluated(energy: Energy, free: Modes, scaled: Floats) -> _State:
    value, gradient = energy(free, scaled, pull := np.empty_like(free))
    return _State(free, scaled, value, pull, gradient)


def _curvature(energy: Energy, state: _State) -> Floats:
    """Of the energy in the parameters, made no less than the prior's."""
    nudged = state.scaled + NUDGE * np.eye(state.scaled.size)
    change = np.array([_evaluated(energy, state.free, x).gradient for x in nudged]) - state.gradient
    if not np.isfinite(change).all():
        raise np.linalg.LinAlgError("the energy overflows beside this state")
    values, vectors = np.linalg.eigh((change + change.T) / (2 * NUDGE))
    return (vectors * np.clip(np.abs(values), 1, STIFFEST)) @ vectors.T


def _trajectory(
    energy: Energy, start: _State, tuning: _Tuning, rng: np.random.Generator
) -> tuple[_State, float]:
    """A proposal, and the chance of accepting it."""
    step, reach = tuning.step, tuning.reach
    # Where strong peaks force a short step, the parameters can be lighter, and still go far.
    frequency = PARAMETER_FREQUENCY * max(USUAL_STEP / step, 1) ** 0.75
    root = np.linalg.cholesky(tuning.curvature) / frequency
    inverse_mass = np.linalg.inv(root @ root.T)
    momentum, drift = energy.white(rng), root @ rng.standard_normal(len(root))

    def kinetic() -> float:
        return kernels.half_square(momentum, energy.repeats) + drift @ inverse_mass @ drift / 2

    total = start.energy + kinetic()
    steps = math.ceil(reach * rng.uniform(*LENGTHS) / max(step, SHORTEST_STEP))
    step *= rng.uniform(0.7, 1.2)
    free = start.free.copy()
    scaled = start.scaled
    pull = start.pull.copy()
    gradient = start.gradient
    singles = [modes.view("f4").ravel() for modes in (free, momentum, pull)]
    for number in range(steps):
        kick = step if number else step / 2
        kernels.kick_and_turn(*singles, kick, step)
        drift -= kick * gradient
        scaled = scaled + step * inverse_mass @ drift
        value, gradient = energy(free, scaled, pull)
        if not (value < total + LOST and np.isfinite(gradient).all()):
            return start, 0.0
    kernels.kick_and_turn(*singles, step / 2, 0.0)
    drift -= step / 2 * gradient
    gain = np.nan_to_num(total - value - kinetic(), nan=-np.inf)
    return _State(free, scaled, value, pull, gradient), math.exp(min(gain, 0))


def _start(energy: Energy, rng: np.random.Generator) -> _State:
    """Scattered, so that chains can disagree; with the amplitude and s that suit the data best.

    Until the modes have settled, the usual s blows a strong peak up. With no smaller one on offer,
    the best start would have next to no amplitude, and most of the warm-up would go on leaving it.
    """
    free, scaled = energy.white(rng), rng.normal(0, 0.3, energy.parameter_count)
    amplitudes, tails = scaled[0] / 3 + np.arange(-3, 3.6, 0.33), scaled[1] - np.arange(0, 7, 2)
    trials = (np.array([*pair, *scaled[2:]]) for pair in product(amplitudes, tails))
    with np.errstate(all="ignore"):  # far too small an amplitude overflows
        states = (_evaluated(energy, free, x) for x in trials)
        return min(states, key=lambda state: np.nan_to_num(state.energy, nan=np.inf))


def _advanced(
    energy: Energy, state: _State, tuning: _Tuning, rng: np.random.Generator
) -> tuple[_State, float]:
    """The state after one trajectory, and the chance that it had of moving."""
    with np.errstate(all="ignore"):  # a lost trajectory overflows, and is then refused
        proposal, chance = _trajectory(energy, state, tuning, rng)
    return proposal if rng.random() < chance else state, chance


def _adapted(
    energy: Energy, start: Bookmark, numbers: range, rng: np.random.Generator, *, learning: bool
) -> Bookmark:
    """After those trajectories of a warm-up. Unless `learning` the curvature, it cannot fail."""
    state = _evaluated(energy, start.free, start.scaled)
    curvature, steps = start.curvature, [start.step]
    for number in numbers:
        if learning and number < 0.8 * WARM_UP and number % CURVATURE_EVERY == 0:
            rate = 1.0 if number == 0 else 0.5 if number < 0.4 * WARM_UP else 0.2
            with np.errstate(all="ignore"):
                curvature = (1 - rate) * curvature + rate * _curvature(energy, state)
        state, chance = _advanced(energy, state, _Tuning(curvature, steps[-1]), rng)
        change = 1.5 * (chance - ACCEPTANCE) / (1 + number / 8) ** 0.6
        steps.append(min(steps[-1] * math.exp(change), LONGEST_STEP))
    step = math.exp(np.log(steps[-WARM_UP // 3 :]).mean())
    return Bookmark(state.free, state.scaled, curvature, step)


def _warmed_up(energy: Energy, rng: np.random.Generator, after: Bookmark | None) -> Bookmark:
    """On very clean data, a state can lie where the curvature overflows. It then tries again."""

    def attempt(*, learning: bool) -> Bookmark:
        if after:  # it may have moved to where another step suits it
            return _adapted(energy, after, range(WARM_UP // 2, WARM_UP), rng, learning=learning)
        state = _start(energy, rng)
        start = Bookmark(state.free, state.scaled, np.eye(energy.parameter_count), FIRST_STEP)
        return _adapted(energy, start, range(WARM_UP), rng, learning=learning)

    for _ in range(ATTEMPTS):
        with suppress(np.linalg.LinAlgError):
            return attempt(learning=True)
    return attempt(learning=False)  # whose draws may be labelled `unmixed`


def run_chain(
    energy: Energy,
    count: int,
    rng: np.random.Generator,
    spacing: int = 1,
    after: Bookmark | None = None,
) -> Iterator[Draw]:
    """`count` draws, from a new start or `after` an earlier one. `spacing` multiplies the work."""
    tuned = _warmed_up(energy, rng, after)
    state, reach = _evaluated(energy, tuned.free, tuned.scaled), 1
    # Trajectories that are cut short gain more from length than from number.
    while 2 * reach <= spacing and 2 * reach * tuned.step < SHORTEST_STEP:
        reach *= 2
    tuning = _Tuning(tuned.curvature, tuned.step, reach)
    for _ in range(count):
        for _ in range(THIN * spacing // reach):
            previous, (state, _) = state, _advanced(energy, state, tuning, rng)
        if state is previous:  # the buffers hold the refused proposal
            _evaluated(energy, state.free, state.scaled)
        traced = [energy.parameters(state.scaled), energy.noise_factors(rng), energy.unexplained()]
        bookmark = replace(tuned, free=state.free, scaled=state.scaled)
        yield Draw(energy.convergences(), np.concatenate(traced), bookmark)
