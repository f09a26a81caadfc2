"""The compiled core of every fit: Levenberg–Marquardt with bounds and priors.

Each turn evaluates a trial point, keeps it if the cost fell, adapts the damping to how well the linear model foretold
the gain, and proposes the next trial. The sample counts, tolerances and weights are arguments, so one program serves
every stage of a search, the bootstrap and the profiles. The fits of a batch run one after the other, so that each takes
only the steps that it needs.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.fitting.descent.evaluation import evaluate, with_slopes
from rbfit.fitting.descent.steps import LEAST_DAMPING, bent, propose
from rbfit.fitting.descent.task import Legend, Outcome, Task, packings
from rbfit.fitting.problem.layout import Layout, SampleTable
from rbfit.fitting.problem.packing import packed

SPARE_STEPS = 2000


class _Loop(NamedTuple):
    point: Array
    cost: Array
    normal: Array
    trial: Array
    onward: Array
    promised: Array
    damping: Array
    caution: Array
    correcting: Array  # the trial set out from a rejected one
    last: Array  # the next evaluation only reports
    done: Array
    evaluations: Array
    first_steps: Array
    all_steps: Array
    blocked: Array
    rows: Array  # at the latest trial


def program(layout: Layout, tasks: Array, tables: Array) -> tuple[Array, Array, Legend]:
    """From packed tasks and tables to packed outcomes, and the rows of the Jacobians and the residuals."""
    padding, packing = layout.padding, packings(layout)
    shapes = jax.ShapeDtypeStruct
    sizes: list[tuple[str, int]] = []

    @jax.jit
    def derived(constants: Array, point: Array) -> Array:
        def quantities(at: Array) -> Array:
            found = layout.model(constants, at).derived()
            sizes[:] = [(name, jnp.size(value)) for name, value in found.items()]
            return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, found.values())])

        value, slopes = with_slopes(quantities, point)
        return jnp.concatenate([slopes, value[None]])

    each = derived.eval_shape(shapes((layout.constants,), float), shapes((layout.local,), float)).shape
    legend = Legend(((),) * 5 + ((padding.records, layout.local), (padding.records, *each)), tuple(sizes))

    def is_used(now: tuple[Array, Array, Array]) -> Array:
        return (now[0] < padding.fits) & (packing.task.unpacked(tasks[now[0]]).fitted[0] > 0)

    def run(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        fit, outcomes, rows = now
        task = packing.task.unpacked(tasks[fit])
        end = _minimise(layout, task, packing.table.unpacked(tables[fit]), fit, rows)
        found = lax.map(lambda one: derived(*one), (task.constants, end.point))
        outcome = Outcome(end.cost, end.evaluations, end.first_steps, end.all_steps, end.blocked, end.onward, found)
        return fit + 1, lax.dynamic_update_index_in_dim(outcomes, packed(outcome), fit, 0), end.rows

    outcomes = jnp.zeros((padding.fits, 5 + padding.records * (layout.local + each[0] * each[1])))
    rows = jnp.zeros((padding.fits, layout.local + 1, layout.columns, padding.samples))
    # The loop also makes XLA compile all of this as one kernel. Loose operations would each go to its threads.
    _, outcomes, rows = lax.while_loop(is_used, run, (jnp.zeros((), int), outcomes, rows))
    return outcomes, rows, legend


def _minimise(layout: Layout, task: Task, table: SampleTable, fit: Array, rows: Array) -> _Loop:
    def iterate(now: _Loop) -> _Loop:
        first = now.evaluations == 0
        # A trial far harder to integrate than the start is rejected early.
        max_steps = jnp.minimum(task.max_steps, jnp.where(now.last | first, jnp.inf, 8 * now.first_steps + SPARE_STEPS))
        counts = jnp.where(now.last, task.shown, task.fitted)
        cost, normal, steps, rows = evaluate(layout, task, table, fit, now.trial, counts, max_steps, now.rows)
        usable = jnp.isfinite(cost) & jnp.isfinite(normal).all()
        accepted = usable & (cost < now.cost) & ~now.last
        gain = jnp.where(first, 1.0, (now.cost - cost) / now.promised)
        shrink = jnp.where(first, 1.0, jnp.maximum(0.05, 1 - (2 * jnp.minimum(gain, 1.0) - 1) ** 3))
        damping = jnp.maximum(now.damping * jnp.where(accepted, shrink, now.caution), LEAST_DAMPING)
        tried = now.trial, cost, normal
        best = jax.tree.map(partial(jnp.where, accepted), tried, (now.point, now.cost, now.normal))
        point, cost, normal = best
        # The next step, the undamped one that measures convergence, and a second step from the trial.
        bases = zip((*best, damping), (*best, LEAST_DAMPING), (*tried, now.damping), strict=True)
        trials, promises = lax.map(lambda base: propose(layout, task, *base), tuple(map(jnp.stack, bases)))
        # A long step leaves the floor of a curved valley. Where another from its end promises to get back, take that.
        correct = usable & ~(accepted | now.last | now.correcting) & (tried[1] - promises[2] < cost - now.promised / 2)
        negligible = task.enough * cost / task.freedom + task.floor
        finished = (
            (jnp.abs(promises[1]) <= negligible)
            | (~accepted & (jnp.abs(promises[0]) <= negligible))
            | (now.evaluations >= task.iterations)
            | (damping > 1e12)
            | ~jnp.isfinite(cost)
        )
        reported = (accepted | first) & (task.fitted == task.shown).all()
        trial = bent(layout, task, jnp.where(correct, now.trial, point), jnp.where(correct, trials[2], trials[0]))
        return _Loop(
            point=point,
            cost=cost,
            normal=normal,
            trial=jnp.where(finished, point, trial),
            onward=jnp.where((task.onward > 0) & accepted & (jnp.abs(promises[1]) <= negligible), trial, point),
            promised=jnp.where(correct, now.promised, promises[0]),
            damping=jnp.where(correct, now.damping, damping),
            caution=jnp.where(accepted, 4.0, now.caution * jnp.where(correct, 1.0, 2.0)),
            correcting=correct,
            last=finished,
            done=now.last | (finished & reported),
            evaluations=now.evaluations + 1,
            first_steps=jnp.where(first, steps, now.first_steps),
            all_steps=now.all_steps + steps,
            blocked=jnp.where(now.last, now.blocked, ~usable),
            rows=rows,
        )

    no, number = jnp.zeros((), bool), partial(jnp.full, (), dtype=float)
    begin = _Loop(
        point=task.start,
        cost=number(jnp.inf),
        normal=jnp.zeros((*task.start.shape, layout.local + 1)),
        trial=task.start,
        onward=task.start,
        promised=number(1.0),
        damping=task.damping,
        caution=number(4.0),
        correcting=no,
        last=no,
        done=no,
        evaluations=number(0.0),
        first_steps=number(0.0),
        all_steps=number(0.0),
        blocked=no,
        rows=rows,
    )
    return lax.while_loop(lambda now: ~now.done, iterate, begin)
