"""The time at which a threshold is reached, with its intervals and its date, as data and in words."""

from typing import Any, NamedTuple

import numpy as np

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.other_laws import dissipates, other_times
from rbfit.analysis.forecast.subject import Subject
from rbfit.display.text import (
    date_text,
    display_unit,
    quantity_text,
    with_error,
)
from rbfit.results.result import Flag

Ends = tuple[float | None, float | None]
Dates = tuple[str | None, str | None]

OSCILLATION = 4  # turning points


class _Reached(NamedTuple):
    observable: str
    value: float
    unit: str
    time: float | None
    error: float | None
    interval: Ends | None
    horizon: float


class Crossing(_Reached):
    """When an observable first reaches a value. `time` is None if it does not within `horizon` seconds.

    An end of `interval` is None where the data sets no limit within the horizon. `interval` takes the fitted law of
    dissipation for true. `robust_interval` is over all laws that the record allows, and None for a model that has
    no such law. `date` is that of `time` in ISO 8601, where the record has a calendar clock; so are the other two of
    the intervals' ends. Where the record shows the pace wander about the fitted law, a forecast goes on
    `at_latest_pace`: `time` is then that of the central one of all laws, and not where the fitted curve crosses.
    """

    # Attributes beside the tuple, so that programs which unpack its seven fields keep working.
    robust_interval: Ends | None = None
    date: str | None = None
    date_interval: Dates | None = None
    robust_date_interval: Dates | None = None
    at_latest_pace: bool = False

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {name: getattr(self, name) for name in Crossing.__annotations__}


def crossing_of(
    about: Subject, found: crossings.Search, name: str, value: float, level: float, flags: list[Flag]
) -> Crossing:
    """Any doubts are added to `flags`."""
    crossing = _crossing(about, found, name, value, level, flags)
    robust, likeliest = _over_the_laws(about, found, crossing, level)
    # A part brings its own law, which holds beyond the record as no trend of the pace does.
    wanders = about.result and "pace" in about.result.process_noise and not getattr(about.model, "parts", ())
    if likeliest is not None and crossing.time and wanders:
        factor, ends = likeliest / crossing.time, crossing.interval
        interval = ends and (ends[0] and ends[0] * factor, ends[1] and ends[1] * factor)
        crossing = crossing._replace(time=likeliest, interval=interval)
        crossing.at_latest_pace = True
        if robust and interval:
            robust = _holding(robust, interval)
    crossing.robust_interval = robust
    _add_dates(about, crossing)
    return crossing


def _crossing(
    about: Subject, found: crossings.Search, name: str, value: float, level: float, flags: list[Flag]
) -> Crossing:
    times, curve = found.times, found.curve
    answer = Crossing(name, value, about.model.unit_of(found.owner), found.time, None, None, float(times[-1]))
    half = about.half_width(*about.error(curve.value, curve.gradient), level)
    if not about.spread.size or about.has_arbitrary_scale(found.owner) or not np.isfinite(half).all():
        return answer
    short = (value - curve.value) * np.sign(value - curve.value[0])  # what the curve still has to go
    touches, clears = _in_reach(about, found, short, half, level), short <= -half
    first_touch = float(times[max(int(touches.argmax()) - 1, 0)]) if touches.any() else None
    if found.time is None:
        if first_touch is None:
            return answer
        flags.append(Flag("marginal_crossing", f"The best fit does not take {name} there, but its band does."))
        return answer._replace(interval=(first_touch, None))
    error, from_noise = about.error(found.time, found.gradient)
    if found.time == 0 or not np.isfinite(error):
        return answer
    # A time goes with the inverse of a rate, so its logarithm is nearer to linear, and stays positive.
    relative = about.half_width(error, from_noise, level) / found.time
    factor = float(np.exp(min(relative, 50.0)))
    low, high = found.time / factor, found.time * factor
    at, limit = int(np.searchsorted(times, found.time)), None
    if clears.any():
        turns_back = (short[at : clears.argmax()] > 0).any()
        limit = max(high, float(times[clears.argmax()])) if turns_back else high
    elif high > times[-1] and (np.diff(short[at - 1 :]) < 0).all():
        limit = high  # still on its way over the threshold when the span ends
    if relative > 1:  # the rate that brings it there may be zero
        limit = None
    earlier = touches[0] or (touches[: at - 1] & ~touches[1:at]).any()
    if earlier or limit != high:
        message = f"{name} comes within its band of the threshold without passing it clearly. "
        flags.append(Flag("marginal_crossing", message + "Use the interval, not the error bar."))
    return answer._replace(error=float(error), interval=(min(low, first_touch or 0.0) if earlier else low, limit))


def _over_the_laws(
    about: Subject, found: crossings.Search, crossing: Crossing, level: float
) -> tuple[Ends | None, float | None]:
    """The interval over laws, process noise and parameters, which holds the fitted law's; and the mean law's date."""
    if not dissipates(about):
        return None, None
    if (laws := law_factors(about, found)) is None or found.time is None:
        return crossing.interval, None
    (factors, held), origin = laws, about.arc_at(found.time)[1]
    more = min(np.sqrt(max((crossing.error or 0.0) ** 2 - held**2, 0.0)) / (found.time - origin), 5.0)
    times = origin + (found.time - origin) * factors * np.exp(more * np.random.default_rng(1).normal(size=len(factors)))
    sooner, later = np.quantile(times, [(1 - level) / 2, (1 + level) / 2]).tolist()
    middle = origin + (found.time - origin) * float(factors[0])
    ends = sooner, later if later < crossings.FURTHEST * found.time else None
    is_ahead = about.result is not None and found.time > about.span()
    return _holding(ends, crossing.interval or (found.time, found.time)), middle if is_ahead else None


def _holding(one: Ends, other: Ends) -> Ends:
    return one[0] and other[0] and min(one[0], other[0]), one[1] and other[1] and max(one[1], other[1])


def law_factors(about: Subject, found: crossings.Search) -> tuple[np.ndarray, float] | None:
    """Draws of a factor on the time since the last change, and how much of the fitted law's error they hold.

    None if no other law moves the crossing.
    """
    arc, origin = about.arc_at(found.time or 0.0)
    time, slope = (found.time or 0.0) - origin, found.curve.slope
    oscillates = np.sum(slope[:-1] * slope[1:] < 0) >= OSCILLATION
    # No such law changes the momentum, or a wobble that the record itself shows.
    if time <= 0 or found.owner == "momentum" or (oscillates and arc.result and time <= arc.span()):
        return None
    share = 1.0  # of the time that dissipation decides: the elasticities to all rates of decay add up to −1
    declared = about.model.parameters()
    if not oscillates and (brakes := [k for k, name in enumerate(about.owners) if declared[name].role == "braking"]):
        share = float(np.clip(np.nan_to_num(1 + about.point[brakes] @ found.gradient[brakes] / time, nan=1.0), 0, 3))
        if found.owner == "nutation" and arc.result and time > arc.span():
            times, own_error = other_times(arc, time, braked=True)
            return times / time, share * own_error
    times, own_error = other_times(arc, time)
    return (times / time) ** share, share * own_error


def _add_dates(about: Subject, crossing: Crossing) -> None:
    record = about.result.data[about.record] if about.result else None
    if record is None or record.source.epoch is None:
        return

    def date(time: float | None) -> str | None:
        text = None if time is None else record.source.clock.date(float(record.time[0]) - about.origin + time)
        return text if text and text[0].isdigit() else None  # the calendar ends with the year 9999

    def dates(ends: Ends | None) -> Dates | None:
        return ends and (date(ends[0]), date(ends[1]))

    crossing.date, crossing.date_interval = date(crossing.time), dates(crossing.interval)
    crossing.robust_date_interval = dates(crossing.robust_interval)


def _in_reach(about: Subject, found: crossings.Search, short: np.ndarray, half: np.ndarray, level: float) -> np.ndarray:
    """Where the band touches the threshold.

    An uncertain phase widens a band but raises no peak. So in an oscillation, a touch counts only from the rise to the
    first peak that may itself be high enough.
    """
    touches, (value, gradient, slope) = short <= half, found.curve
    turns = np.flatnonzero(slope[:-1] * slope[1:] < 0)
    if len(turns) < OSCILLATION:
        return touches
    share = slope[turns] / (slope[turns] - slope[turns + 1])  # of a step of the grid, to where the slope is zero
    rise = np.abs(slope[turns]) * share * np.diff(found.times)[turns] / 2
    at_peaks = gradient[turns] + share[:, None] * (gradient[turns + 1] - gradient[turns])
    reaching = short[turns] - rise <= about.half_width(*about.error(value, at_peaks), level)
    touches[turns[reaching]] = True
    if reaching.any():
        touches[: turns[reaching.argmax() - 1] if reaching.argmax() else 0] = False
    else:  # unless the last rise is the highest yet
        touches[: turns[-1] if short[-1] < short[turns].min() else None] = False
    return touches


def crossing_sentences(crossing: Crossing, level: float) -> list[str]:
    """The interval over all laws leads, where it differs from that of the fitted one."""
    goal, percent = quantity_text(crossing.value, crossing.unit), f"{100 * level:g}%"
    size, robust = crossing.time or crossing.horizon, crossing.robust_interval
    when = f"after {quantity_text(size, 's', crossing.error)}"
    if crossing.date:
        when += f", on {date_text(crossing.date, crossing.error)}"
    when = f"reaches {goal} {when}" if crossing.time is not None else f"does not reach {goal} within {when[6:]}"
    if ends := crossing.interval and _ends_text(crossing.interval, size, crossing.error):
        when += f" ({percent}: {ends})"
    if robust is None or robust[0] is None or _ends_text(robust, size, crossing.error) == ends:
        return [f"{crossing.observable} {when}."]
    step = min(size - robust[0], (robust[1] or np.inf) - size) or size / 10
    lead = f"{crossing.observable} reaches {goal} after {_ends_text(robust, size, step)}"
    if dates := [date_text(date, step) for date in crossing.robust_date_interval or () if date]:
        lead += f", {'between ' + ' and '.join(dates) if len(dates) > 1 else 'not before ' + dates[0]}"
    return [
        f"{lead} ({percent}, over the laws of dissipation that the record allows).",
        f"{'At the pace of the latest passes' if crossing.at_latest_pace else 'By the fitted law'} it {when}.",
    ]


def _ends_text(ends: Ends, size: float, precision: float | None) -> str:
    unit, factor = display_unit("s", size)
    low, high = (None if end is None else with_error(end / factor, precision and precision / factor)[0] for end in ends)
    return f"{low} to {high} {unit}" if high else f"{low} {unit} or later, or never"
