"""How the parts of a craft move on one polhode of its hub, once their start has died away.

Their equations hold at each of an odd number of even phases, with the time derivatives of the Fourier series through
those (collocation). Newton's method solves that without derivatives, which two further steps then supply.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.models.drift.polhode import Cycle
from rbfit.models.parameters import held
from rbfit.models.parts.base import Part
from rbfit.models.parts.interior import Interior
from rbfit.models.parts.kinematics import times
from rbfit.numerics.devices import varying_with
from rbfit.numerics.kernels import computed_once
from rbfit.numerics.orders import exact_to

PHASES = 17
_MOST_STEPS, _GROWTH = 12, 2.0
_FIRST_STEP, _SETTLED = 0.5, 1e-7  # in units of each state's scale
_APART = np.subtract.outer(np.arange(PHASES), np.arange(PHASES))
_BY_PHASE = np.where(_APART, (-1.0) ** _APART / 2 / np.sin(np.pi * (_APART + (_APART == 0)) / PHASES), 0.0)
_POWERS = np.array([np.eye(PHASES), _BY_PHASE, _BY_PHASE @ _BY_PHASE])


def periodic_response(interior: Interior, cycle: Cycle) -> tuple[Array, Array]:
    """The parts' states as phase × state, and whether they are a motion that the parts would settle into."""
    unknown, order, spin = *_layout(interior), lax.stop_gradient(jnp.linalg.norm(cycle.rates[0]))
    size = len(unknown) - (count := unknown.max() + 1)
    themselves = np.flatnonzero(order == 0)
    scale = lax.stop_gradient(jnp.concatenate([_scale_of(part, spin) for part in interior.parts])[themselves])
    operators = _POWERS[order] * (cycle.frequency**order)[:, None, None]

    def spread(operators: Array, x: Array) -> Array:
        """phase × (the states, and then the speeds' rates of change), from the unknowns at each phase."""
        return jnp.sum(operators * x.T[unknown][:, None], axis=-1).T

    def imbalance(rates: Array, accelerations: Array, own: Array) -> Array:
        return interior.imbalance(rates, own[:size], jnp.append(accelerations, own[size:]))

    # Traced once. The search gets constants without derivatives, so that it is never differentiated.
    pure, constants = jax.closure_convert(imbalance, cycle.rates[0], cycle.rates[0], jnp.zeros(len(unknown)) * spin)
    forces = jax.jit(lambda given, *at: pure(*at, *given))
    fixed, fixed_operators, fixed_constants = held((cycle, operators, constants))

    def newton(now: tuple[Array, ...]) -> tuple[Array, ...]:
        def at_phase(rates: Array, accelerations: Array, own: Array) -> tuple[Array, Array]:
            miss = partial(forces, fixed_constants, rates, accelerations)
            return jax.jacfwd(lambda own: (miss(own),) * 2, has_aux=True)(own)

        slopes, miss = jax.vmap(at_phase)(fixed.rates, fixed.accelerations, spread(fixed_operators, now[0]))

        def renewed() -> Array:
            columns = [
                sum(slopes[:, :, k, None] * fixed_operators[k][:, None] for k in np.flatnonzero(unknown == own))
                for own in range(count)
            ]
            return _inverse(jnp.stack(columns, axis=-1).reshape(PHASES * count, -1))

        # A linear part is done after one step, and its matrix stays as it is.
        is_same = jnp.all(jnp.abs(slopes - now[1]) <= 1e-12 * jnp.abs(slopes).max(axis=(0, 1)))
        inverse = lax.cond(is_same, lambda: now[2], renewed)
        step = times(inverse, miss.ravel()).reshape(PHASES, count)
        length = jnp.abs(step / scale).max()
        # A spring that the centrifugal force overcomes has a periodic motion too, but leaves it.
        holds = jnp.all(jnp.diagonal(slopes[:, :, themselves].mean(axis=0)) >= 0)
        return (
            now[0] - step / jnp.maximum(length / _FIRST_STEP / _GROWTH ** now[-1], 1.0),
            slopes,
            inverse,
            length,
            holds,
            now[-1] + 1,
        )

    first: tuple[Array, ...] = varying_with(
        (
            jnp.zeros((PHASES, count)),
            jnp.zeros((PHASES, count, len(unknown))),
            jnp.eye(PHASES * count),
            jnp.array(jnp.inf),
            jnp.array(True),
            jnp.array(0),
        ),
        fixed,
    )
    x, _, inverse, length, holds, _ = lax.while_loop(
        lambda now: (now[-3] > _SETTLED) & (now[-1] < _MOST_STEPS), newton, first
    )

    def polish(x: Array, _: None) -> tuple[Array, None]:
        miss = jax.vmap(partial(forces, constants))(cycle.rates, cycle.accelerations, spread(operators, x))
        return x - settled * times(inverse, miss.ravel()).reshape(x.shape), None

    settled = length <= _SETTLED
    x = exact_to(2, "the derivatives of an averaged part", lax.scan(polish, x, length=2)[0])
    return spread(operators, x)[:, :size], settled & holds


def _inverse(matrix: Array) -> Array:
    """By Gauss and Jordan's exchange steps. A library call would keep the solver's loop from being one kernel."""
    index, sizes = jnp.arange(len(matrix)), jnp.abs(matrix).max(axis=1)

    def exchange(k: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        """`columns` has for each row the column in which it was the pivot."""
        table, columns = now
        pivot = jnp.argmax(jnp.where(columns < 0, jnp.abs(table[:, k]), -1.0))
        column, row = computed_once((table[:, k] - (index == pivot), table[pivot] + (index == k)), sizes[0])
        return table - column[:, None] * (row / table[pivot, k]), jnp.where(index == pivot, k, columns)

    table, columns = lax.fori_loop(0, len(matrix), exchange, varying_with((matrix / sizes[:, None], 0 * index - 1)))
    return table[jnp.argmax(columns == index[:, None], axis=1)][:, columns] / sizes


def _scale_of(part: Part, spin: Array) -> Array:
    return jnp.where(np.arange(jnp.size(part.initial_state())) < part.coordinates, part.state_scale(), spin)


def _layout(interior: Interior) -> tuple[np.ndarray, np.ndarray]:
    """For each state and then each speed's rate of change: its unknown, and which derivative of that it is.

    The unknowns are the coordinates, and the speeds that have none.
    """
    states, changes, first = [], [], 0
    for part, block in zip(interior.parts, interior.blocks, strict=True):
        speeds = [(first + k, int(k < part.coordinates)) for k in range(block.stop - block.start - part.coordinates)]
        states += [(first + k, 0) for k in range(part.coordinates)] + speeds
        changes += [(unknown, order + 1) for unknown, order in speeds]
        first += len(speeds)
    unknown, order = np.array(states + changes).T
    return unknown, order
