"""Call the compiled program."""

from typing import NamedTuple

import jax
import numpy as np

from rbfit.compiling.programs import program_for
from rbfit.fitting.descent.levenberg import SPARE_STEPS, program
from rbfit.fitting.descent.task import Outcome, Task, packings
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.noise.misfit import Misfit, tamed
from rbfit.fitting.problem.packing import packing
from rbfit.fitting.problem.problem import Problem
from rbfit.models.integration.solve import MAX_STEPS, method_for

_SLOWEST = 50  # a point that takes this many times the first start's steps has run away
_SAMPLES_PER_STEP = 30  # that take as long to evaluate as one step of a solver
_ENOUGH_WITH_A_SOLVER = 1e-3  # in χ²; its changing steps make the cost about this rough


class Precision(NamedTuple):
    iterations: int
    enough: float  # in χ²
    tolerance: float | None  # the solver's; None for the one that the problem's noise calls for
    damping: float = 1e-7  # of the first step
    onward: bool = False  # another descent follows, so take the last step untried


LOOK = Precision(0, 0.0, None)
SCREEN = Precision(6, 0.3, 1e-6, 1e-2)
ROUGH = Precision(40, 0.1, 1e-7)
FINE = Precision(300, 1e-7, None)


class Links(NamedTuple):
    """What joins the segments, whose own states are integrated out. Rows are by all coordinates, then the value."""

    rows: np.ndarray  # the whitened residuals of the links
    # A few rows with the products of those and of all the samples' rows. With a `freedom`, as many for each record.
    root: np.ndarray
    penalty: float  # what the links' freedom takes from the logarithm of the likelihood
    sizes: dict[str, float]  # of each kind of noise that they have; none if they are exact
    freedom: float | None = None  # that is left to judge the noise by, if not the samples' own
    is_loaded: bool = False  # the segments hold terms that the model's own program lacks


class Descent(NamedTuple):
    """Where one run of the program ended. In a batch each array has a first axis of fits."""

    point: np.ndarray
    cost: np.ndarray
    evaluations: np.ndarray
    stalled: np.ndarray  # it stopped because no step gained anything, not for lack of iterations or solver steps
    weights: np.ndarray  # record × column: the factors on the residuals beside the samples' own
    rows: np.ndarray  # (a record's coordinates + 1) × column × sample: the Jacobian, and then the residuals
    misfit: Misfit  # of all the residuals
    derived: np.ndarray  # record × (its coordinates + 1) × quantity: the gradient, and then the value
    derived_sizes: tuple[tuple[str, int], ...]
    links: Links | None = None

    @property
    def residuals(self) -> np.ndarray:
        """Model minus data, weighted, as column × sample."""
        return self.rows[..., -1, :, :]


@np.errstate(over="ignore", invalid="ignore")  # a prediction beyond the fitted span may run away
def descend(
    problem: Problem,
    point: np.ndarray,
    weights: np.ndarray,
    precision: Precision,
    fitted: np.ndarray | None = None,
    shown: np.ndarray | None = None,
    held: np.ndarray | None = None,
    space: Space | None = None,
) -> Descent:
    """Minimise the cost over each record's first `fitted` samples, and report residuals for its first `shown`.

    The `held` coordinates stay in place. `space` stands in for the problem's own bounds and priors.
    """
    samples, coordinates, effort = problem.samples, problem.coordinates, problem.effort
    space = coordinates.space if space is None else space
    if held is not None:
        space = space._replace(lower=np.where(held, point, space.lower), upper=np.where(held, point, space.upper))
    if problem.linked is not None:
        return problem.linked(point, space, precision.iterations > 0)
    share = 1.0 if fitted is None else fitted.sum() / samples.length
    fitted = samples.counts if fitted is None else fitted
    shown = fitted if shown is None else shown
    squared = weights * weights
    power, variation = (np.vecdot(sums, squared).sum(axis=-1) for sums in (samples.power, samples.variation))

    exact, tolerance, max_steps = problem.layout.closed_form, precision.tolerance or effort.tolerance, float(MAX_STEPS)
    if not exact:
        method = method_for(problem.model_at(point.reshape(-1, point.shape[-1])[0]), closed_form=False)
        problem.layout = problem.layout._replace(method=method)
        if pace := effort.pace.get(method):
            max_steps = min(_SLOWEST * pace * span_of(problem, shown) + SPARE_STEPS, max_steps)
    layout, records = problem.layout, _Records(problem)
    task = (
        *map(records.coordinates, (point, space.lower, space.upper, space.reach, space.prior_mean)),
        records.coordinates(space.prior_weight) * records.counted,
        records.repeated(weights),
        records.repeated(problem.unknowns.constants),
        *map(records.counts, (samples.firsts, fitted, shown)),
        precision.iterations,
        precision.enough if exact else max(precision.enough, _ENOUGH_WITH_A_SOLVER),
        np.maximum(samples.total * share - coordinates.free_count, 1.0),
        power * (share * (1e-28 if exact else tolerance**2 / 100)),
        tolerance,
        max_steps,
        precision.damping,
        precision.onward,
    )
    used, tasks = slice(*samples.batch) if samples.batch else 0, packings(layout).task
    buffer = np.zeros((layout.padding.fits, tasks.size))
    tasks.write(buffer[used], Task._make(task))
    run = program_for(program, layout, buffer, samples.buffer, announce=problem.progress)
    with jax.debug_nans(False), jax.debug_infs(False):  # they mark a trial that failed, which the search expects
        outcomes, all_rows, legend = run(buffer, samples.buffer)

    end = Outcome._make(packing(Outcome, legend.outcome).views(np.asarray(outcomes)[used]))
    cost, evaluations = np.asarray(end.cost)[()], np.asarray(end.evaluations)[()]
    rows = np.asarray(all_rows)[used][..., : samples.length]
    if not samples.batch:
        effort.work += float(evaluations * share * samples.length + _SAMPLES_PER_STEP * end.all_steps[()])
        if not exact and end.first_steps and np.isfinite(cost):
            effort.pace.setdefault(layout.method, float(end.first_steps) / max(span_of(problem, fitted), 1e-300))
    total = samples.total
    return Descent(
        records.point(np.asarray(end.point)),
        cost,
        evaluations,
        (evaluations <= precision.iterations) & (end.blocked[()] == 0),
        weights,
        rows,
        Misfit.of(tamed(rows[..., -1, :, :], problem.loss), total, power / total, variation / total),
        np.asarray(end.derived)[..., : len(samples.parts), :, :],
        legend.derived,
    )


def span_of(problem: Problem, counts: np.ndarray) -> float:
    """The longest time that the first `counts` samples of a record cover."""
    return float(problem.samples.time[..., problem.samples.firsts + counts - 1].max())


class _Records:
    """Arrays by record, as the program wants them: filled up to the room that it has for records."""

    def __init__(self, problem: Problem) -> None:
        self.all, self.spare = problem.coordinates, problem.layout.padding.records - len(problem.samples.parts)
        self.single = problem.layout.padding.records == 1
        self.counted: np.ndarray | bool = True
        if not self.single:
            self.indices = self.repeated(self.all.indices)
            place = np.arange(len(self.indices))[:, None]
            self.counted = (place == 0) | (~self.all.shared[self.indices] & (place < len(self.all.indices)))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        return values[..., None, :] if self.single else values[..., self.indices]

    def point(self, by_record: np.ndarray) -> np.ndarray:
        if self.single:
            return by_record[..., 0, :]
        point = np.empty((*by_record.shape[:-2], len(self.all.names)))
        point[..., self.all.indices] = by_record[..., : len(self.all.indices), :]
        return point

    def repeated(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([rows, *[rows[..., :1, :]] * self.spare], axis=-2) if self.spare else rows

    def counts(self, counts: np.ndarray) -> np.ndarray:
        return np.append(counts, np.zeros(self.spare)) if self.spare else counts
