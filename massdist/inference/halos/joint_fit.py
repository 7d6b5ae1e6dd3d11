"""The most probable parameters of several halos together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Floats
from massdist.inference.halos.cells import ShapeCells
from massdist.inference.halos.lenses import MASS, PARAMETERS, Lens
from massdist.inference.halos.table import profile_table
from massdist.kernels import nfw as kernels

MASS_SPAN = 50.0  # in `MASS_UNIT`: a prior so wide that it only keeps a hopeless fit finite
PRECISIONS = np.array([MASS_SPAN**-2] + [1.0] * (PARAMETERS - 1))
STEP, TOLERANCE, MOST_STEPS = 1e-3, 0.005, 40


@dataclass(frozen=True, eq=False)
class WhitenedCells:
    """The data of a fit."""

    cells: ShapeCells
    whitener: Floats

    def fields(self, lens: Lens, parameters: Floats) -> Floats:
        """One halo's γ1, γ2 and κ at the cells' points."""
        points, halo = self.cells.points, lens.properties(parameters[None])
        fields = np.zeros((3, *points.shape[1:]))
        efficiency = lens.efficiencies(halo.z)[0]
        kernels.add_halo_fields(fields, halo.rows[0], efficiency, points, profile_table())
        return fields

    def shapes(self, lens: Lens, parameters: Floats, background: Floats) -> Floats:
        """A data vector for each row of one halo's `parameters`, with the others' fields."""
        halos = lens.properties(parameters)
        shapes = kernels.shapes_of_each(
            halos.rows, lens.efficiencies(halos.z), background, self.cells.points, profile_table()
        )
        return shapes.reshape(len(parameters), -1)


@dataclass(frozen=True, eq=False)
class JointFit:
    """Some halos, with a row of `parameters` each. `cost` is χ² plus the priors' own."""

    data: WhitenedCells
    lenses: Sequence[Lens]
    parameters: Floats
    fields: Floats  # each halo's
    residual: Floats  # whitened
    cost: float

    @classmethod
    def at(cls, data: WhitenedCells, lenses: Sequence[Lens], parameters: Floats) -> "JointFit":
        """With these parameters, whether or not they are the best."""
        fields = np.zeros((len(lenses), 3, *data.cells.points.shape[1:]))
        for own, lens, values in zip(fields, lenses, parameters, strict=True):
            own[:] = data.fields(lens, values)
        model = np.empty_like(data.cells.shapes)
        kernels.mean_shapes(fields.sum(axis=0), model)
        residual = data.whitener @ (data.cells.shapes - model).ravel()
        cost = float(residual @ residual + np.sum(PRECISIONS * parameters**2))
        return cls(data, lenses, parameters, fields, residual, cost)

    @property
    def free(self) -> np.ndarray:
        """Which of the `parameters` are fitted."""
        return np.array([lens.free for lens in self.lenses])

    @property
    def precisions(self) -> Floats:
        """Of the free parameters' priors."""
        return np.broadcast_to(PRECISIONS, self.parameters.shape)[self.free]

    def background(self, number: int) -> Floats:
        """The fields of all the halos but one."""
        return self.fields.sum(axis=0) - self.fields[number]

    def slopes(self) -> Floats:
        """Of the whitened model, with a row for each free parameter."""
        rows = []
        for number, (lens, values) in enumerate(zip(self.lenses, self.parameters, strict=True)):
            nudged = np.vstack([values, values + STEP * np.eye(PARAMETERS)[lens.free]])
            shapes = self.data.shapes(lens, nudged, self.background(number))
            rows.append((shapes[1:] - shapes[0]) / STEP)
        return np.vstack(rows) @ self.data.whitener.T

    def mass_errors(self) -> Floats:
        """Each halo's, from the curvature."""
        slopes, variances = self.slopes(), np.zeros(self.parameters.shape)
        variances[self.free] = np.diag(np.linalg.inv(slopes @ slopes.T + np.diag(self.precisions)))
        return np.sqrt(variances[:, MASS])


def best_fit(data: WhitenedCells, lenses: Sequence[Lens], start: Floats) -> JointFit:
    """By the method of Levenberg and Marquardt."""
    fit, damping = JointFit.at(data, lenses, start), 1e-2
    for _ in range(MOST_STEPS if lenses else 0):
        slopes, free, precisions = fit.slopes(), fit.free, fit.precisions
        curvature = slopes @ slopes.T + np.diag(precisions)
        pull = slopes @ fit.residual - precisions * fit.parameters[free]
        while True:
            step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), pull)
            if step @ pull < TOLERANCE:
                return fit
            parameters = fit.parameters.copy()
            parameters[free] += step
            if (trial := JointFit.at(data, lenses, parameters)).cost < fit.cost:
                break
            damping = max(8 * damping, 0.1)
        fit, damping = trial, damping / 4
    return fit
