"""A fit of passes as the `Problem` and the `Descent` on which errors, checks and intervals rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import Descent, Links
from rbfit.fitting.links.descent import prior_rows
from rbfit.fitting.options import Options
from rbfit.fitting.passes.changes import confirmed, dated, posterior, prior_against, with_changes
from rbfit.fitting.passes.likelihood import OF_A_LINK, OF_A_SEGMENT, Likelihood
from rbfit.fitting.passes.start import first_state
from rbfit.fitting.passes.state import State
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.noise.misfit import Misfit
from rbfit.fitting.problem.problem import Problem, Progress
from rbfit.fitting.problem.samples import Samples
from rbfit.models.base import Model
from rbfit.models.drift.base import SlowModel
from rbfit.numerics.triangular import root_of
from rbfit.results.findings import Change
from rbfit.telemetry import Telemetry

_ROUGHLY = 1.0  # in χ²


def unlinked(
    model: SlowModel, records: Sequence[Telemetry], options: Options, fewest: int = 1, mirrored: bool = False
) -> tuple[State, list[np.ndarray]]:
    """The body that suits the segments when each has a state of its own; and points from which links may start."""
    state, starts = first_state(model, records, options, fewest, mirrored)
    state = state.roughly_at_rest().settled(State.roughly_at_rest)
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
        state = with_changes(_linked(state, starts))
        if len(state.segments.pieces) == len(state.segments.time) and _is_undamped(state):
            other, others = unlinked(model, records, options, mirrored=True)
            state = max(state.at_rest(), with_changes(_linked(other, others)).at_rest(), key=posterior)
        state, changes = dated(confirmed(state))
        if not options.widen:
            state = state.under(sizes=dict.fromkeys((*OF_A_SEGMENT, *OF_A_LINK), 0.0))
        rough, state = state, state.at_rest()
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
            Links(links, root, penalty, {kind: size for kind, size in state.sizes.items() if size}),
        )


def _is_undamped(state: State) -> bool:
    damping = state.arcs.roles == "damping"
    return bool(np.any(state.trial.point[damping] <= state.likelihood.space.lower[damping]))


def _linked(state: State, starts: Sequence[np.ndarray]) -> State:
    """From the best of the starts, each with the body that the segments have shown."""
    of_the_body, points = np.isin(state.arcs.roles, ("inertia", "sensor")), [state.trial.point]
    if len(starts[0]) == len(of_the_body):
        points = [np.where(of_the_body, state.trial.point, start) for start in starts]
    tried = [state.under(point=point, linked=True) for point in points]
    tried = sorted(tried, key=lambda one: one.trial.squares)[:4]
    best = min((one.descended(_ROUGHLY) for one in tried), key=lambda one: one.trial.squares)
    if any((best := best.under().with_likeliest_sizes()).sizes.get(kind) for kind in OF_A_LINK):
        # Links that are too tight may have bent the body, so descend also under those that suit the start.
        softer = (one.with_likeliest_sizes().descended(_ROUGHLY).under() for one in tried)
        best = max(best.descended(_ROUGHLY), *softer, key=lambda one: one.evidence)
    return best.followed().settled()
