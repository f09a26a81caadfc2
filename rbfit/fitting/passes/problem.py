"""A fit of passes as the `Problem` and the `Descent` on which errors, checks and intervals rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import Descent, Links
from rbfit.fitting.links.descent import prior_rows
from rbfit.fitting.links.evidence import STRONG
from rbfit.fitting.options import Options
from rbfit.fitting.passes.changes import confirmed, dated, posterior, prior_against, with_changes
from rbfit.fitting.passes.likelihood import OF_A_LINK, OF_A_SEGMENT, Likelihood
from rbfit.fitting.passes.loads import bending
from rbfit.fitting.passes.segments import LOG_SPIN
from rbfit.fitting.passes.start import first_state
from rbfit.fitting.passes.state import State
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.noise.misfit import Misfit
from rbfit.fitting.problem.problem import Problem, Progress
from rbfit.fitting.problem.samples import Samples
from rbfit.guides.drift.tuning import averaging_error
from rbfit.models.base import Model
from rbfit.models.drift.base import SlowModel
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.parameters import Known
from rbfit.numerics.triangular import root_of
from rbfit.results.findings import Change
from rbfit.telemetry import Telemetry

_ROUGHLY = 1.0  # in χ²


def unlinked(
    model: SlowModel, records: Sequence[Telemetry], options: Options, fewest: int = 1, mirrored: bool = False
) -> tuple[State, list[np.ndarray]]:
    """The body that suits the segments when each has a state of its own; and points from which links may start."""
    state, starts = first_state(model, records, options, fewest, mirrored)
    state = state.roughly_at_rest()
    for _ in range(2 * bool(bending(state.model))):  # the first motion, with no torques, is rough
        state = state.reloaded().roughly_at_rest()
    state = state if state.is_warm else state.settled(State.roughly_at_rest)
    return with_changes(state).without_lost_phases(), starts


class PassProblem(Problem):
    """Its records are the arcs: those that were given, cut at each change."""

    def __init__(
        self, model: Model, records: Sequence[Telemetry], options: Options, progress: Progress | None = None
    ) -> None:
        assert isinstance(model, SlowModel)
        tell = progress or (lambda message: None)
        tell("the passes, each by itself")
        state, starts = unlinked(model, records, options)
        tell("the links between the passes")
        state, self._others = _linked(state, starts)
        state = with_changes(state)
        if len(state.segments.pieces) == len(state.segments.time) and _is_undamped(state):
            other, others = unlinked(model, records, options, mirrored=True)
            state = max(state.at_rest(), with_changes(_linked(other, others)[0]).at_rest(), key=posterior)
        state, changes = dated(confirmed(state))
        if not options.widen:
            state = state.under(sizes=dict.fromkeys((*OF_A_SEGMENT, *OF_A_LINK), 0.0))
        if model.bias_thermal is None and state.model.bias_thermal is not None:
            steady = state.of_model({"bias_thermal": Known(np.zeros(3), np.zeros(3))}).descended()
            state = state if state.evidence > steady.evidence + STRONG else steady
        if "loss_factor" in state.arcs.coordinates.varied and model.values()["loss_factor"] is None:
            state = state.of_model({"loss_factor": Known(np.float64(1.0), np.asarray(_averaging_error(state)))})
        rough, state = state, state.reloaded().at_rest()
        if options.widen:
            state = state.settled(State.at_rest)
        state = state.finished()
        if not np.isfinite(state.trial.squares):
            raise InputError(f"{model.label} gives no finite prediction from any start. Check the known values.")

        self.state, segments, noise = state, state.segments, state.linear.noise
        self.changes: tuple[Change, ...] = tuple(changes)
        edges = np.append(segments.starts, len(segments.time))
        arcs, pieces, factors = [], [], []
        with np.errstate(divide="ignore"):
            uneven = (noise.segments[segments.owner] / noise.trust).T
        for part in state.arcs.parts:
            record, first, stop = segments.record[part.start], edges[part.start], edges[part.stop]
            offset = segments.firsts[record]
            whole = stop - first == len(records[record])
            arcs.append(records[record] if whole else records[record].take(slice(first - offset, stop - offset)))
            pieces.append(segments.pieces[(first <= segments.pieces) & (segments.pieces < stop)] - first)
            factors.append({"rates": uneven[first:stop]})
        # A robust loss has had its say in the weights.
        self.assemble(model, arcs, "squared", options.noise, progress, state.arcs.unknowns)
        self.lay_out(Samples(arcs, self.unknowns.channels, pieces, factors))
        self.linked = self._descended
        self.approach = starts[0] if options.start == "given" and not changes else rough.trial.point
        self.leading = len(arcs) - 1 if changes else 0

    def found(self) -> Descent:
        return self._descent(self.state)

    def other_minima(self) -> list[Descent]:
        """From the starts that had led elsewhere, and to a fit about as good."""
        point, space = self.state.trial.point, self.state.likelihood.space
        starts = [np.where(self.state.arcs.of_the_body, point, one) for one in self._others if len(one) == len(point)]
        return [self._descended(start, space, True) for start in starts]

    def torques(self, values: Mapping[str, float]) -> dict[str, float]:
        """The root mean square of each within the passes, and the mean of those that brake."""
        found = {name: size for name, size in self.state.segments.loads.torques.items() if name != "unknown-gravity"}
        if "torque_rate" not in values:
            return found
        course = self.state.trial.detail
        momentum = np.exp(course.places[self.state.arcs.parts[-1], LOG_SPIN, -1] + course.scales[-1, -1])
        time = self.state.segments.centre[self.state.arcs.parts[-1]]
        return found | {
            "braking": abs(
                float(momentum[0] - momentum[-1]) / np.ptp(time) if np.ptp(time) else values["drag"] * momentum[0]
            )
        }

    def _descended(self, point: np.ndarray, space: Space, moves: bool) -> Descent:
        """With the samples as they are linearised, and the noises as they were found."""
        state = self.state
        likelihood = Likelihood(state.arcs, state.linear, state.sizes, True, state.trial.point, space)
        state = replace(state, likelihood=likelihood, trial=likelihood(point))
        return self._descent(state.descended() if moves else state)

    def _descent(self, state: State) -> Descent:
        segments, linear, trial, samples = state.segments, state.linear, state.trial, self.samples
        steps, links = state.solution
        weights, edges = linear.noise.weights(segments), np.append(segments.starts, len(segments.time))
        own = np.column_stack([self.coordinates.indices, np.full(len(self.records), -1)])[state.arcs.arc]
        rows = np.empty((own.shape[1], *weights.shape))
        for index, (first, stop) in enumerate(zip(edges, edges[1:], strict=False)):
            rows[..., first:stop] = np.tensordot(steps[index][:, own[index]].T, linear.rows[:-1, :, first:stop], 1)
        rows[-1] += linear.rows[-1]
        rows *= weights

        whole = linear.roots[..., :-1] @ steps
        whole[..., -1] += linear.roots[..., -1]
        root = root_of(np.concatenate([whole.reshape(-1, whole.shape[-1]), links]))
        priors = prior_rows(self.coordinates, state.likelihood.space, trial.point)[:, -1]
        penalty = state.likelihood.penalty(trial) + prior_against(state) + linear.noise.outlier_cost(segments)
        columns, total = np.tile(1 / linear.noise.axes, (len(self.records), 1)), samples.total
        power, variation = (np.sum(sums * columns**2) / total for sums in (samples.power, samples.variation))
        sizes = {kind: size for kind, size in state.sizes.items() if size}
        return Descent(
            trial.point,
            np.asarray((root[:, -1] @ root[:, -1] + priors @ priors) / 2),
            np.asarray(float(state.rounds)),
            np.asarray(state.unrest < len(segments)),  # no segment is further than its error from where it rests
            columns,
            rows,
            Misfit.of(rows[-1], total, power, variation),
            trial.detail.derived,
            trial.detail.derived_sizes,
            Links(links, root, penalty, sizes, is_loaded=bool(segments.loads.basis.size)),
        )


def _averaging_error(state: State) -> float:
    """Of the last arc's parts."""
    arcs, course = state.arcs, state.trial.detail
    model, part = arcs.model(arcs.values(state.trial.point)[-1], len(arcs.parts) - 1), arcs.parts[-1]
    assert isinstance(model, AveragedCraft)
    momenta = np.exp(course.places[part, LOG_SPIN, -1] + course.scales[-1, -1])
    odds = 2 * np.log(np.tan(np.clip(course.angles[part], 1e-20, np.pi / 2)))
    return averaging_error(model, state.segments.centre[part], momenta, odds)


def _is_undamped(state: State) -> bool:
    damping = state.arcs.roles == "damping"
    return bool(np.any(state.trial.point[damping] <= state.likelihood.space.lower[damping]))


def _linked(state: State, starts: Sequence[np.ndarray]) -> tuple[State, list[np.ndarray]]:
    """From the best of the starts, each with the body that the segments have shown. Also where the others have led."""
    of_the_body, points = state.arcs.of_the_body, [state.trial.point]
    if len(starts[0]) == len(of_the_body):
        points = [np.where(of_the_body, state.trial.point, start) for start in starts]
    if state.is_warm and not state.arcs.breaks:
        return state.under(point=points[0], linked=True).followed(), []
    tried = [state.under(point=point, linked=True) for point in {one.tobytes(): one for one in points}.values()]
    # A start that the user gives comes first, and chooses between minima that are about as good.
    asked = tried[:1] * any(getattr(one, "start", None) is not None for one in state.arcs.coordinates.varied.values())
    tried = [*asked, *sorted(tried[len(asked) :], key=lambda one: one.trial.squares)][:4]
    ends = [one.descended(_ROUGHLY) for one in tried]
    best, *others = sorted(ends, key=lambda one: one.trial.squares - 2 * STRONG * bool(asked and one is ends[0]))
    # In χ², as a share of the best one's, since the noises may yet grow.
    as_good = best.trial.squares * (1 + _ROUGHLY) + 4 * STRONG
    points = [one.trial.point for one in others if one.trial.squares < as_good and _is_elsewhere(best, one)]
    if any((best := best.under().with_likeliest_sizes()).sizes.get(kind) for kind in OF_A_LINK):
        # Links that are too tight may have bent the body, so descend also under those that suit the start.
        softer = (one.with_likeliest_sizes().descended(_ROUGHLY).under() for one in tried)
        best = max(best.descended(_ROUGHLY), *softer, key=lambda one: one.evidence)
    return best.followed().settled(), points


def _is_elsewhere(best: State, other: State) -> bool:
    """Whether a ridge lies between the two."""
    return best.likelihood((best.trial.point + other.trial.point) / 2).squares > other.trial.squares + 2 * STRONG
