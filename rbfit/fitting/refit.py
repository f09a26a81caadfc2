"""Take up a finished fit again, for the analyses that need its cost and not only its error bars."""

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import FINE, LOOK, descend
from rbfit.fitting.descent.settling import better_weights, settle
from rbfit.fitting.linked import linked_problem
from rbfit.fitting.links.torque import with_unknown_torque
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import Problem, Progress
from rbfit.fitting.uncertainty.covariance import uncertainty
from rbfit.fitting.uncertainty.quantities import quantities_of
from rbfit.models.base import Model
from rbfit.results.result import NOISE, Result
from rbfit.telemetry.grouping import joined


class Refit:
    """A result's problem at its minimum, with the weights that put the noise at one.

    `setup` stands in for the model as it was given, and must lead to the same minimum.
    """

    def __init__(self, result: Result, setup: Model | None = None, progress: Progress | None = None) -> None:
        if not isinstance(result, Result) or not result.models:
            raise InputError("this needs the result of a fit that succeeded; use rbfit.fit or rbfit.load.")
        self.result, options = result, Options(loss=result.options["loss"], widen=result.options["widen"]).checked()
        problem: Problem
        model = setup or result.setup
        records = [joined(list(result.data))] if len(result.changes) == len(result.data) - 1 else result.data
        if (linked := linked_problem(model, records, options, progress)) is not None:
            problem, found = linked, linked.found()
        else:
            problem = Problem(model, result.data, options.loss, options.noise, progress)
            point = problem.coordinates.point([model.values() for model in result.models])
            found = descend(problem, point, problem.first_weights(), LOOK)
            found = settle(problem, descend(problem, point, better_weights(problem, found), FINE))
            problem, found = with_unknown_torque(problem, found) or (problem, found)
        self.problem, self.found = problem, found
        self.uncertain = uncertainty(problem, found)
        self.quantities = quantities_of(problem, found)
        self.values, self.gradients = self.quantities.evaluate(problem.coordinates, found)

    def place(self, name: str) -> int:
        return self.quantities.names.index(name)

    def scatter(self, name: str) -> float:
        """The factor by which the scatter between records has widened an error."""
        own = np.linalg.norm(self.gradients[self.place(name)] @ self.uncertain.spread)
        widened = self.result.budget(name).get(NOISE, 0.0)
        return max(float(widened / own), 1.0) if len(self.result.models) > 1 and own > 0 else 1.0

    def hidden_noise(self, name: str) -> float:
        """The factor by which slow noise has widened an error, where neighbouring residuals do not show it."""
        gradient, uncertain = self.gradients[self.place(name)], self.uncertain
        textbook = np.linalg.norm(gradient @ uncertain.root) * np.sqrt(uncertain.variance)
        if uncertain.rho or not uncertain.widened or not textbook > 0:
            return 1.0
        assumed = np.linalg.norm([part for source, part in self.result.budget(name).items() if source != NOISE])
        return float(np.hypot(np.linalg.norm(gradient @ uncertain.spread), assumed) / np.hypot(textbook, assumed))

    def has_arbitrary_scale(self, name: str) -> bool:
        gauge = self.problem.gauge
        return gauge is not None and self.quantities.owners[self.place(name)] in gauge.relative

    def is_held_by_bound(self, name: str) -> bool:
        """Whether a quantity lacks an error bar only because a bound holds what it depends on."""
        moved = self.gradients[self.place(name)] != 0
        active = self.uncertain.active
        return bool(moved[active].any() and not moved[self.problem.coordinates.free & ~active].any())

    def domain(self, name: str) -> tuple[float, float]:
        """The bounds of a parameter; a derived quantity has none."""
        coordinates = self.problem.coordinates
        if name not in coordinates.names:
            return -np.inf, np.inf
        index, space = coordinates.names.index(name), coordinates.space
        ends = np.array([space.lower[index], space.upper[index]])
        low, high = np.exp(ends) if coordinates.logarithmic[index] else ends
        return float(low), float(high)
