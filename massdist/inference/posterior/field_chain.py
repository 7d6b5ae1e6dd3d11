"""Hamiltonian Monte Carlo on the field's modes and its parameters at once.

The free modes are close to unit normals, whose motion is a rotation. That part is followed exactly,
so the step is set by the few strong peaks and not by the number of pixels.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Floats
from massdist.inference.posterior.field_model import PARAMETERS, Energy
from massdist.kernels import field as kernels
from massdist.kernels.field import Modes

WARM_UP, THIN = 60, 2  # trajectories
# Long ones carry the slow directions furthest, and their spread keeps the rotation from repeating.
LENGTHS, ACCEPTANCE = (1.0, 5.0), 0.8
# Below the shortest step, trajectories shorten instead.
LONGEST_STEP, USUAL_STEP, SHORTEST_STEP = 0.5, 0.27, 0.14
PARAMETER_FREQUENCY = 1.7  # against the modes' 1: faster mixes better, until it limits the step
CURVATURE_EVERY, NUDGE = 5, 0.01
LOST = 1e4  # an energy this far above the start will never be accepted


@dataclass(frozen=True, eq=False)
class Draw:
    """`traced` are the `PARAMETERS`, and then the factor on the noise."""

    spectrum: Modes
    traced: Floats


@dataclass(frozen=True, eq=False)
class _State:
    free: Modes
    scaled: Floats
    energy: float
    pull: Modes
    gradient: Floats


def _evaluated(energy: Energy, free: Modes, scaled: Floats) -> _State:
    value, gradient = energy(free, scaled, pull := np.empty_like(free))
    return _State(free, scaled, value, pull, gradient)


def _curvature(energy: Energy, state: _State) -> Floats:
    """Of the energy in the parameters, made no less than the prior's."""
    nudged = state.scaled + NUDGE * np.eye(state.scaled.size)
    change = np.array([_evaluated(energy, state.free, x).gradient for x in nudged]) - state.gradient
    values, vectors = np.linalg.eigh((change + change.T) / (2 * NUDGE))
    return (vectors * np.maximum(np.abs(values), 1)) @ vectors.T


def _trajectory(
    energy: Energy,
    start: _State,
    curvature: Floats,
    step: float,
    reach: float,
    rng: np.random.Generator,
) -> tuple[_State, float]:
    """A proposal, and the chance of accepting it."""
    # Where strong peaks force a short step, the parameters can be lighter, and still go far.
    frequency = PARAMETER_FREQUENCY * max(USUAL_STEP / step, 1) ** 0.75
    root = np.linalg.cholesky(curvature) / frequency
    inverse_mass = np.linalg.inv(root @ root.T)
    momentum, drift = energy.white(rng), root @ rng.standard_normal(len(root))

    def kinetic() -> float:
        return kernels.half_square(momentum, energy.repeats) + drift @ inverse_mass @ drift / 2

    total, steps = (
        start.energy + kinetic(),
        math.ceil(reach * rng.uniform(*LENGTHS) / max(step, SHORTEST_STEP)),
    )
    step *= rng.uniform(0.7, 1.2)
    free, scaled, pull, gradient = (
        start.free.copy(),
        start.scaled,
        start.pull.copy(),
        start.gradient,
    )
    singles = [modes.view("f4") for modes in (free, momentum, pull)]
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
    gain = total - value - kinetic()
    return _State(free, scaled, value, pull, gradient), math.exp(min(gain, 0))


def _start(energy: Energy, rng: np.random.Generator) -> _State:
    """Scattered, so that chains can disagree; with the amplitude that suits the data best."""
    free, scaled = energy.white(rng), rng.normal(0, 0.3, len(PARAMETERS))
    trials = (np.array([first, *scaled[1:]]) for first in scaled[0] / 3 + np.arange(-3, 3.6, 0.33))
    with np.errstate(all="ignore"):  # far too small an amplitude overflows
        states = (_evaluated(energy, free, x) for x in trials)
        return min(states, key=lambda state: np.nan_to_num(state.energy, nan=np.inf))


def _draws(energy: Energy, rng: np.random.Generator, effort: int) -> Iterator[Draw]:
    warm_up, reach = WARM_UP * effort, 1
    state, step, steps = _start(energy, rng), 0.1, []
    curvature = _curvature(energy, state)
    for number in itertools.count():
        if 0 < number < 0.8 * warm_up and number % CURVATURE_EVERY == 0:
            rate = 0.5 if number < 0.4 * warm_up else 0.2
            curvature += rate * (_curvature(energy, state) - curvature)
        with np.errstate(all="ignore"):  # a lost trajectory overflows, and is then refused
            proposal, chance = _trajectory(energy, state, curvature, step, reach, rng)
        moved = rng.random() < chance
        state = proposal if moved else state
        if number < warm_up:
            change = 1.5 * (chance - ACCEPTANCE) / (1 + number / 8) ** 0.6
            steps.append(step := min(step * math.exp(change), LONGEST_STEP))
            if number == warm_up - 1:
                step = math.exp(np.log(steps[2 * warm_up // 3 :]).mean())
                # Trajectories that were cut short gain more from length than from number.
                reach = effort if step * effort < SHORTEST_STEP * 1.5 else 1
        elif (number + 1 - warm_up) % (THIN * effort // reach) == 0:
            if not moved:  # the buffers hold the refused proposal
                _evaluated(energy, state.free, state.scaled)
            traced = np.append(energy.parameters(state.scaled), energy.noise_factor(rng))
            yield Draw(energy.convergence(), traced)


def run_chain(
    energy: Energy, count: int, rng: np.random.Generator, effort: int = 1
) -> Iterator[Draw]:
    """`count` draws. `effort` multiplies the work, in the warm-up and between draws."""
    return itertools.islice(_draws(energy, rng, effort), count)
