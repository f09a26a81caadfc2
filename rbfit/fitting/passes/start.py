"""From records of rates to a first state: the survey's body, and each segment's mean energy and momentum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.options import Options
from rbfit.fitting.passes.arcs import Arcs, Break
from rbfit.fitting.passes.noise import first_noise
from rbfit.fitting.passes.segments import ANGLE, AXES, BIAS, BODY, LOG_SPIN, SHAPE, STATE, Segments, moments_of
from rbfit.fitting.passes.state import State, placed, with_constants
from rbfit.fitting.passes.surroundings import first_loads, in_its_surroundings
from rbfit.guides.drift.rates.history import Shape, history
from rbfit.guides.drift.rates.passes import cut
from rbfit.guides.drift.rates.survey import Survey
from rbfit.guides.drift.slow import slow_guide
from rbfit.models.base import Model, Start
from rbfit.models.drift.base import SlowModel
from rbfit.models.parameters import Free, Known, Value, number_of
from rbfit.numerics import rotations
from rbfit.results.findings import Findings
from rbfit.telemetry import Telemetry
from rbfit.telemetry.grouping import pass_rows

_NEIGHBOURS = 64  # samples among which a spike stands out


def first_state(
    model: SlowModel, records: Sequence[Telemetry], options: Options, fewest: int = 1, mirrored: bool = False
) -> tuple[State, list[np.ndarray]]:
    """The state, and other points from which its links may start."""
    calm = [_without_spikes(record) for record in records]
    seen = [(record.time - record.time[0], {"rates": rates}) for record, rates in zip(records, calm, strict=True)]
    main = int(np.argmax([len(record) for record in records]))
    guide = slow_guide(model, mirrored)
    surveys = [guide.survey(*one) for one in seen]
    segments, prepared = Segments(records, surveys, fewest), guide.for_passes(*seen[main])
    prepared = in_its_surroundings(prepared, records, lambda: guide.outline(*seen[main]).history.rises())
    segments = segments.under(first_loads(prepared, segments))
    breaks = [Break(int(first), "") for first in 1 + np.flatnonzero(np.diff(segments.record))]
    arcs = Arcs([prepared] * len(records), segments, breaks)

    varied = arcs.coordinates.varied
    known = {name: one.value for name, one in varied.items() if isinstance(one, Known)}
    given = {name: one.start for name, one in varied.items() if isinstance(one, Free) and one.start is not None}
    proposals = slow_guide(arcs.model(known), mirrored).rate_starts(*seen[main])
    found = [start.values for one in proposals for start in ([one] if isinstance(one, Start) else one)]
    starts = [_completed(arcs, start | own | known) for own in ([given, {}] if given else [{}]) for start in found]
    earlier = options.earlier if not mirrored and len(records) == 1 and _is_alike(options.earlier, prepared) else None
    if earlier is not None:
        fitted = {name: value for name, value in earlier.models[0].values().items() if value is not None}
        starts.append({name: known.get(name, fitted.get(name, value)) for name, value in starts[-1].items()})

    course = arcs.course(arcs.coordinates.point(starts[-1:] * len(records)), np.zeros(len(segments)))
    places = course.places[..., -1]
    if not np.isfinite(places[:, BODY]).all():
        raise InputError(f"{model.label} gives no finite prediction from any start. Check the known values.")
    places = places.copy()
    places[:, STATE] = 0.0
    for index, (time, _) in enumerate(seen):
        own = segments.record == index
        places[own, LOG_SPIN : ANGLE + 1] = _states(
            time, surveys[index], places[0], segments.starts[own] - segments.firsts[index]
        )
    own = [
        {} if index == main else placed(arcs.model(starts[-1]), places[part.start], course.scales[0, -1])
        for index, part in enumerate(arcs.parts)
    ]
    arcs = Arcs([with_constants(prepared, values) for values in own], segments, breaks)
    points = [arcs.coordinates.point([start | values for values in own]) for start in starts]
    noise = first_noise(segments, surveys[main].noise, np.isfinite(np.concatenate(calm)).T)
    if earlier is not None and not segments.has_sigma:
        noise = noise._replace(axes=np.where(earlier.noise["rates"] > 0, earlier.noise["rates"], noise.axes))
    state = State.at(prepared, options.loss, arcs, points[-1], places, noise)
    if earlier is None or earlier.changes or _said_of(earlier.setup) != _said_of(model):
        return state, points
    return replace(state.under(sizes=earlier.process_noise), is_warm=True), points[-1:]


def _said_of(model: Model) -> set[str]:
    return {name for name, value in model.values().items() if value is not None}


def _is_alike(earlier: Findings | None, model: SlowModel) -> bool:
    """Whether it is a fit of passes by this model, whose first body serves for the whole record."""
    if earlier is None or type(earlier.model) is not type(model) or "rates" not in earlier.residuals:
        return False
    return all(change.what != "inertia" for change in earlier.changes)


def _completed(arcs: Arcs, values: dict[str, Value]) -> dict[str, Value]:
    for name, given in arcs.coordinates.varied.items():
        prior = given.prior[0] if isinstance(given, Free) and given.prior else None
        options = (values.get(name), number_of(given), prior, arcs.unknowns.declared[name].start)
        if (start := next((one for one in options if one is not None), None)) is None:
            raise InputError(f"there is no start for {name}; give one (--free {name}=START).")
        values[name] = start
    return {name: values[name] for name in arcs.coordinates.varied}


def _states(time: np.ndarray, found: Survey, place: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """ln(H/I₃) and the angle of each segment. One with no whole sample takes those of its neighbours."""
    shape = Shape(moments_of(place[SHAPE]) * (1 + 1e-9 * np.arange(3)), rotations.matrices(place[AXES]), 2)
    seen = history(time, found._replace(bias=place[BIAS]), shape, starts)
    states = np.log(seen.momentum), np.arctan2(np.sqrt(seen.lost), np.sqrt(seen.left))
    return np.column_stack([np.interp(starts, seen.rows, one) for one in states])


def _without_spikes(record: Telemetry) -> np.ndarray:
    """The rates without the values that lie far outside the range of those around them, which would spoil a start."""
    rates = np.array(record["rates"])
    starts = cut(np.array([rows.start for rows in pass_rows(record.time)]), np.full(len(rates), 1 / _NEIGHBOURS))
    stops = np.append(starts[1:], len(rates))
    index = starts[:, None] + np.arange(np.max(stops - starts))
    near = np.where((index < stops[:, None])[..., None], rates[np.minimum(index, len(rates) - 1)], np.nan)
    counts = np.isfinite(near).sum(axis=1, keepdims=True)
    ends = np.concatenate([counts // 10, counts - 1 - counts // 10], axis=1)
    low, high = np.take_along_axis(np.sort(near, axis=1), ends, axis=1).swapaxes(0, 1)
    reach = 1.5 * np.fmax.reduce(high - low, axis=1, keepdims=True)
    reach = np.maximum(reach, 3 * np.abs(np.diff(np.unique(rates[np.isfinite(rates)]))).min(initial=np.inf))
    low, high = (np.repeat(edge, stops - starts, axis=0) for edge in (low - reach, high + reach))
    rates[(rates < low) | (rates > high)] = np.nan
    return rates
