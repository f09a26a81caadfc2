"""What goes into the compiled program for each fit, and what comes out of it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
from jax import Array

from rbfit.fitting.problem.layout import Layout, SampleTable, table_shapes
from rbfit.fitting.problem.packing import Packing, Shape, packing


class Task(NamedTuple):
    # Record × coordinate, as in `Space`. A shared coordinate repeats in each record, and its prior stands in the first.
    start: Array
    lower: Array
    upper: Array
    reach: Array
    prior_mean: Array
    prior_weight: Array
    # By record.
    weights: Array  # on each column
    constants: Array
    first: Array  # its place in the table
    fitted: Array  # the samples that the cost covers; none in a record or a fit that only fills the room
    shown: Array  # those whose residuals are reported
    # For the whole fit.
    iterations: Array
    enough: Array  # stop when a full step would gain less than this in χ²
    freedom: Array  # degrees of freedom, which turn the cost into a noise variance
    floor: Array  # a gain in cost that is lost in rounding
    tolerance: Array  # the solver's
    max_steps: Array
    damping: Array  # of the first step
    onward: Array  # report the end of the next step, which is known but not yet tried, in place of the point


class Outcome(NamedTuple):
    cost: Array
    evaluations: Array
    first_steps: Array  # the solver's, at the start
    all_steps: Array
    blocked: Array  # the solver failed on the latest trial step
    point: Array  # record × coordinate
    derived: Array  # record × (coordinate + 1) × quantity: the gradient, and then the value


@jax.tree_util.register_static
@dataclass(frozen=True)
class Legend:
    """What only tracing the model shows. It is part of the program's output, and so is kept with the program."""

    outcome: tuple[Shape, ...]
    derived: tuple[tuple[str, int], ...]  # the names and sizes of the derived quantities


class Packings(NamedTuple):
    task: Packing[Task]
    table: Packing[SampleTable]


@lru_cache(maxsize=256)
def packings(layout: Layout) -> Packings:
    records = layout.padding.records
    by_record = [(records, layout.columns), (records, layout.constants), *[(records,)] * 3]
    return Packings(
        packing(Task, (*[(records, layout.local)] * 6, *by_record, *[()] * 8)),
        packing(SampleTable, table_shapes(layout.channels, layout.has_passes, layout.padding.samples)),
    )
