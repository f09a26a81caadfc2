"""Broken links. The linearised likelihood says where one may be, and the evidence of a fit with it decides."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rbfit.fitting.links.descent import moving_at
from rbfit.fitting.links.evidence import STRONG
from rbfit.fitting.passes.arcs import Break
from rbfit.fitting.passes.likelihood import (
    JUMP,
    KICK,
    MOVES,
    ODDS,
    OF_A_LINK,
    OF_A_SEGMENT,
    RESHAPED,
    SIZE,
    STATES,
    STEP,
)
from rbfit.fitting.passes.segments import AXES, LOG_SPIN, SHAPE, Segments, moments_of
from rbfit.fitting.passes.state import State
from rbfit.results.findings import Change

_MOST_CHANGES = 20


class _Suspect(NamedTuple):
    gain: float  # in the logarithm of the evidence, to first order
    change: Break


def with_changes(state: State) -> State:
    """Without links those of the inertia, which the segments show by themselves; with links the others.

    Each step adds the likeliest break. Several large ones hide each other, so the steps go on for as long as the next
    one stands out, and the best state on that way is taken.
    """
    best = state
    while len(state.arcs.breaks) < min(len(state.segments) // 2, len(state.segments.records) + _MOST_CHANGES):
        proposals = [one for one in _proposals(state) if _is_worth_a_fit(state, one)]
        if not proposals:
            break
        tried = max((_fitted(state, [*state.arcs.breaks, one.change]) for one in proposals), key=posterior)
        if (
            not (posterior(tried) > posterior(state) or max(proposals).gain > 2 * STRONG)
            or tried.evidence < state.evidence
        ):
            break
        state, best = tried, max(best, tried, key=posterior)
    return _revised(best)


def confirmed(state: State) -> State:
    """Without the changes of inertia that are no larger than what averaging itself leaves out.

    A drift bends each wobble by up to its own size in one wobble, and otherwise on either side of the separatrix.
    """
    for change in (one for one in changes_in(state) if one.what == "inertia"):
        places, angles = state.trial.detail.places[..., -1], state.trial.detail.angles
        within = np.diff(state.arcs.arc) == 0
        drift = np.abs(np.diff(np.log(np.tan(angles) + 1e-300))[within] / np.diff(state.segments.centre)[within])
        before, after = places[change.segment - 1 : change.segment + 1]
        wobble = np.exp(after[LOG_SPIN]) * np.sqrt(np.abs(np.prod(1 / moments_of(after[SHAPE])[:2] - 1)))
        if drift.size and np.abs(after - before)[: AXES.stop].max() * wobble < 2 * np.pi * np.median(drift):
            state = _fitted(state.roughly_at_rest(), [one for one in state.arcs.breaks if one != change])
    return state


def changes_in(state: State) -> list[Break]:
    return [one for one in state.arcs.breaks if one.what]


def dated(state: State) -> tuple[State, list[Change]]:
    """With each change in its likeliest gap, and the span of the gaps that are not `STRONG`ly against it."""
    segments, found = state.segments, []
    for index, (_, what) in enumerate(state.arcs.breaks):
        if not what:
            continue
        tried = {state.arcs.breaks[index].segment: state}
        for _ in range(10):
            likeliest = max(tried, key=lambda segment: posterior(tried[segment]))
            for side in (-1, 1):
                _walk(tried, index, likeliest, side)
            if likeliest == max(tried, key=lambda segment: posterior(tried[segment])):
                break
        state = tried[likeliest]
        allowed = [segment for segment, one in tried.items() if posterior(one) >= posterior(state) - STRONG]
        # What lies between the last gap that was allowed and the first that was not may be allowed too.
        first = max((segment + 1 for segment in tried if segment < min(allowed)), default=min(allowed))
        last = min((segment - 1 for segment in tried if segment > max(allowed)), default=max(allowed))
        origin = float(segments.time[0])
        interval = (_gap(segments, first)[0] - origin, _gap(segments, last)[1] - origin)
        found.append(Change(float(np.mean(_gap(segments, likeliest)) - origin), interval, what))
    return state, found


def _walk(tried: dict[int, State], index: int, start: int, side: int) -> None:
    """Try the break ever further to one side, until the evidence is against it."""
    state, step = tried[start], 1
    breaks, (before, after) = list(state.arcs.breaks), state.arcs.parts[index : index + 2]
    while True:
        segment = int(np.clip(start + side * step, before.start + 1, after.stop - 1))
        if segment not in tried:
            breaks[index] = breaks[index]._replace(segment=segment)
            tried[segment] = state.with_breaks(breaks).descended(0.1)
        if segment != start + side * step or not posterior(tried[segment]) > posterior(state) - STRONG:
            return
        step *= 2


def _gap(segments: Segments, segment: int) -> tuple[float, float]:
    """Before a segment. Where that follows the last one at once, the change may lie in the nearer half of either."""
    (before, after), halves = segments.centre[segment - 1 : segment + 1], segments.half[segment - 1 : segment + 1]
    inside = halves * (after - before > 2 * halves.sum())
    return float(before + inside[0]), float(after - inside[1])


def prior_against(state: State) -> float:
    """A record has a change of some kind once in twenty, in any gap alike. One is told if it is 20 to 1 after that."""
    return len(changes_in(state)) * (2 * STRONG + float(np.log(3 * len(state.segments))))


def posterior(state: State) -> float:
    return state.evidence - prior_against(state)


def _is_worth_a_fit(state: State, proposal: _Suspect) -> bool:
    """Noise that a break has made large hides that break from the first order."""
    kinds = OF_A_LINK if state.likelihood.linked else OF_A_SEGMENT
    is_hidden = any(state.sizes.get(kind) for kind in kinds) or np.ptp(state.linear.noise.segments) > 0
    return proposal.gain > (-2 * STRONG if is_hidden and len(state.segments) < 12 else 1.0 if is_hidden else STRONG)


def _fitted(state: State, breaks: Sequence[Break], donor: float = 0.5) -> State:
    state = state.with_breaks(breaks, donor)
    if state.likelihood.linked:
        return state.followed().settled()
    return state.relinearised().roughly_at_rest().settled(State.roughly_at_rest)


def _revised(state: State) -> State:
    """A change that was named while later ones were still taken for noise may be of the other kind, or none.

    And the body on one side of a change of inertia may suit the other side too, and only not have been found there.
    """
    for change in changes_in(state):
        others = [one for one in state.arcs.breaks if one != change]
        if not state.likelihood.linked:
            state = max(state, *(_fitted(state, others, donor) for donor in (0.0, 1.0)), key=posterior)
        elif change.what != "inertia" and len(changes_in(state)) > 1:
            other = change._replace(what="damping" if change.what == "momentum" else "momentum")
            state = max(state, _fitted(state, others), _fitted(state, [*others, other]), key=posterior)
    return state


def _proposals(state: State) -> Iterator[_Suspect]:
    """The likeliest gap for each kind of change that the parameters which are estimated can follow."""
    arcs, coordinates = state.arcs, state.arcs.coordinates
    is_initial = np.array([arcs.unknowns.declared[owner].initial for owner in coordinates.owners])
    if not (is_initial & coordinates.free & (coordinates.space.prior_weight == 0)).any():
        return
    for what, gains in _first_order(state):
        gains[[part.start for part in arcs.parts]] = -np.inf
        gains[np.isnan(gains)] = -np.inf
        if np.isfinite(gains).any() and (what == "momentum" or coordinates.free[arcs.roles == what].any()):
            yield _Suspect(float(gains.max()), Break(int(gains.argmax()), what))


def _first_order(state: State) -> Iterator[tuple[str, np.ndarray]]:
    """For each kind of change, the gain of one before each segment."""
    likelihood, nodes = state.likelihood, state.likelihood.nodes
    before = np.append(0, nodes[:-1])  # the chain enters this node by the link from each segment
    jumps = {what: np.zeros((len(nodes), STATES, len(RESHAPED))) for what in ("momentum", "damping", "inertia")}
    jumps["momentum"][:, [SIZE, KICK], [0, 1]] = JUMP
    jumps["damping"][:, STEP, 0] = MOVES["damping"]["damping"]
    jumps["damping"][:, ODDS, :2] = likelihood.lost[before, None] * [-1 / 2, 1 / 3]  # anywhere in the gap
    jumps["inertia"][:, RESHAPED] = MOVES["inertia"]["inertia"] * np.eye(len(RESHAPED))
    smooth = likelihood.smoothed(state.trial, [SIZE, KICK, STEP] if likelihood.linked else RESHAPED)
    for what in ("momentum", "damping") if likelihood.linked else ("inertia",):
        jump = jumps[what]
        yield what, _gains(state, jump.mT @ smooth.pull[before], jump.mT @ smooth.stiffness[before] @ jump)


def _gains(state: State, pull: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """What unit normal unknowns add to the evidence, from the cost's derivatives by them and by the parameters."""
    normal, moving = state.trial.normal, np.flatnonzero(moving_at(state.trial, state.likelihood.space))
    scale = np.maximum(normal.diagonal()[moving], 1e-300) ** -0.5
    inverse = np.linalg.pinv(normal[np.ix_(moving, moving)] * scale * scale[:, None], 1e-13, hermitian=True)
    through = pull[..., moving] @ (inverse * scale * scale[:, None])
    sizes, directions = np.linalg.eigh(stiffness - through @ pull[..., moving].mT)
    sizes = 1 + np.maximum(sizes, 0.0)
    scores = np.einsum("sij,si->sj", directions, pull[..., -1] - through @ normal[moving, -1])
    return np.sum(scores**2 / sizes - np.log(sizes), axis=-1) / 2
