"""When an observable first reaches a value."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.analysis.forecast.subject import Subject, locate, pick
from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.simulation import complete, states
from rbfit.models.integration.solve import Method, method_for, refuse_too_many_turns
from rbfit.models.integration.states import moved
from rbfit.models.parameters import component_names, held, is_traced
from rbfit.numerics.devices import varying_with
from rbfit.numerics.orders import exact_to
from rbfit.quantities import in_si
from rbfit.results.motion import Curve

FURTHEST = 1024  # lengths of the record, to which a search with no horizon of its own goes
_MOST_RADIANS = 32768  # of the fastest oscillation, which the longest grid still resolves
_ZOOMS = 3
_STRAIGHT = 1e-3  # the relative change of slope over a step below which a line finds the crossing


class Search(NamedTuple):
    """The grid that was searched, and what was found on it."""

    owner: str  # the observable, of which `curve` may be one component
    times: np.ndarray
    curve: Curve
    time: float | None
    gradient: np.ndarray  # of the time, by the parameters


def time_to(model: Model, observable: str, value: Any, *, within: Any, samples: int = 4096) -> Array:
    """The first time, in seconds, at which an observable reaches `value`; infinite if not `within` so many seconds.

    `jit`, `grad`, `jacfwd`, `hessian` and `vmap` apply. Derivatives follow from dT = −dy / (dy/dt) at the crossing.

    Args:
        observable: a scalar one, or a component such as "rates_x".
        samples: the even times at which the crossing is sought. An excursion between two of them is missed.

    >>> import rbfit
    >>> round(float(rbfit.time_to(rbfit.EnergySink(nu0=0.1, rate=0.5), "nutation", 0.6379, within=10.0)), 3)
    4.0
    """
    model = complete(model)
    shapes = model.observables()
    owner, index = locate(observable, shapes, model.label)
    refuse_vector(observable, shapes[owner] if index is None else ())
    value, within = in_si(value, model.unit_of(owner), observable), in_si(within, "s", "within")
    if samples < 2 or not (is_traced(within) or 0 < within < np.inf):
        raise InputError("within must be a positive number of seconds, and samples at least 2.")
    method = method_for(model)
    if method != "closed form" and not is_traced(within):
        refuse_too_many_turns(model, float(within))
    return run(
        _time_to, (owner, index or 0, samples, method), model, jnp.asarray(value, float), jnp.asarray(within, float)
    )


def _time_to(static: tuple[str, int, int, Method], model: Model, value: Array, within: Array) -> Array:
    owner, index, samples, method = static

    def gap(model: Model, value: Array, times: Array, found: Array) -> Array:
        return jax.vmap(model.observe)(times, found)[owner].reshape(len(times), -1)[:, index] - value

    fixed = held((model, value))

    def zoom(ends: Array, _: None) -> tuple[Array, tuple[Array, Array, Array]]:
        times = jnp.linspace(ends[0], ends[1], samples)
        gaps = gap(*fixed, times, states(fixed[0], times, method, orders=0))
        passed = gaps * jnp.sign(gaps[0]) <= 0
        after = jnp.where(passed.any(), jnp.maximum(passed.argmax(), 1), samples - 1)
        return times[jnp.array([after - 1, after])], (passed.any(), gaps[0] == 0, jnp.isnan(gaps).any())

    whole = varying_with(jnp.array([0.0, held(within)]), fixed)
    ends, (reached, at_start, failed) = jax.lax.scan(zoom, whole, length=_ZOOMS)
    crosses = reached[0] & ~at_start[0]

    # One solve has the derivatives by the model. From its end, a step of almost no length has those by the time.
    near = ends.mean()
    reached_by = states(model, near[None], method, orders=0)[0]

    def gap_at(model: Model, value: Array, state: Array, time: Array) -> Array:
        if method == "closed form":
            state = model.closed_form(time)
        else:
            state = moved(model, 4, near, state, exact_to(4, "a solved motion's derivatives in time", time - near))
        return gap(model, value, time[None], state[None])[0]

    def miss(time: Array) -> Array:
        return jnp.where(crosses, gap_at(model, value, reached_by, time), 0.0)

    def linear_solve(slope_times: Callable[[Array], Array], right: Array) -> Array:
        return right / jnp.where(crosses, slope_times(jnp.ones_like(right)), 1.0)

    def polished(_: object, near: Array) -> Array:
        left, slope = jax.jvp(partial(gap_at, *fixed, held(reached_by)), (near,), (jnp.ones_like(near),))
        return jnp.clip(near - jnp.where(slope != 0, left / slope, 0.0), *ends)

    time = jax.lax.custom_root(miss, near, polished, linear_solve)
    return jnp.where(at_start[0], 0.0, jnp.where(reached[0], time, jnp.where(failed[0], jnp.nan, jnp.inf)))


def refuse_vector(name: str, shape: tuple[int, ...]) -> None:
    if shape:
        raise InputError(f"{name} has several components; name one, such as {component_names(name, shape[0])[0]}.")


def in_unit_of(model: Model, name: str, value: Any) -> Any:
    """A value of an observable, or of a component such as `rates_x`, without any unit that it carries."""
    return in_si(value, model.unit_of(name) or model.unit_of(name.rpartition("_")[0]), name)


def checked_until(until: Any, model: Model) -> tuple[str, float]:
    try:
        name, value = until
        if isinstance(name, str) and np.isfinite(value := in_unit_of(model, name, value)):
            return name, float(value)
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(f'until takes an observable and a value in SI units, such as ("nutation", 1.05), not {until!r}.')


def find(subject: Subject, name: str, value: float, horizon: float | None, by: Collection[str] | None = None) -> Search:
    """The same time with its gradient, from the program that every analysis shares.

    With no `horizon`, the search starts with the fitted record's length and goes on far beyond it. The gradients,
    which cost a solver far more than the values do, come last, and are those `by` these parameters.
    """
    resolved = _MOST_RADIANS / subject.frequency if subject.frequency else np.inf
    span = subject.span() if horizon is None else horizon
    limit = max(min(FURTHEST * span, resolved), span) if horizon is None else span
    if not span > 0:
        raise InputError("a threshold needs a span of time to be sought in; give a later time (--duration).")
    while True:
        times = subject.grid(span)
        owner, curve = pick(subject.curves(times, ()), name, subject.model.label)
        refuse_vector(name, curve.value.shape[1:])
        if owner in ("nutation", "tilt") and value > np.pi:
            raise InputError(f"{name} is at most 180 degrees, and {value:g} is in radians. Write {value:g}deg.")
        passed = (curve.value - value) * np.sign(curve.value[0] - value) <= 0
        if not passed[(latest := times >= subject.origin).argmax()]:  # a manoeuvre may have set the angle back
            passed &= latest
        # Room beyond the crossing shows whether the band follows it over the threshold.
        if passed[: 2 * len(times) // 3].any() or span >= limit:
            break
        span = min((1.6 if passed.any() else 4) * span, limit)
    crosses = passed.any() and not passed[0]
    ends = _narrowed(subject, name, value, times[passed.argmax() - 1 :][:2]) if crosses else np.zeros(0)
    whole = pick(subject.curves(np.append(times, ends), by), name, subject.model.label)[1]
    curve = Curve(*(part[: len(times)] for part in whole))
    if not crosses:
        return Search(owner, times, curve, 0.0 if passed[0] else None, np.zeros(len(subject.spread)))
    levels, gradients, slopes = (part[len(times) :] for part in whole)
    share = float(np.clip((value - levels[0]) / ((levels[1] - levels[0]) or np.inf), 0, 1))
    weights = np.array([1 - share, share])
    return Search(owner, times, curve, float(weights @ ends), -(weights @ gradients) / (weights @ slopes or np.nan))


def _narrowed(subject: Subject, name: str, value: float, ends: np.ndarray) -> np.ndarray:
    """Two times about the crossing, between which the curve is straight."""
    for _ in range(_ZOOMS):
        near = np.linspace(ends[0], ends[1], 512)
        close = pick(subject.curves(near, ()), name, subject.model.label)[1]
        beyond = (close.value - value) * np.sign(close.value[0] - value) <= 0
        after = max(int(beyond.argmax()), 1) if beyond.any() else len(near) - 1
        ends, slopes = near[after - 1 : after + 1], close.slope[after - 1 : after + 1]
        if abs(slopes[1] - slopes[0]) < _STRAIGHT * abs(slopes[1]):  # each zoom solves from time zero again
            break
    return ends
