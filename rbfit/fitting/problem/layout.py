"""The static shape of a fit: all that decides which compiled program it needs."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.packing import Shape
from rbfit.guides.guide import Stretch, guide_for
from rbfit.models.base import Model
from rbfit.models.integration.solve import Method
from rbfit.numerics import rotations
from rbfit.numerics.kernels import running_sum

STRETCH = 256  # samples that are evaluated at once


class Slot(NamedTuple):
    """A parameter that the program varies."""

    name: str
    size: int
    logarithmic: bool
    shared: bool  # by the records of a joint fit


class FittedChannel(NamedTuple):
    name: str
    width: int  # columns of data

    @property
    def residuals(self) -> int:
        """An attitude has four numbers and three degrees of freedom."""
        return 3 if self.name == "quaternion" else self.width

    def residual(self, predicted: Array, measured: Array) -> Array:
        """Model minus data. For an attitude, the small rotation between them, the same for q and −q."""
        if self.name != "quaternion":
            return predicted.reshape(self.width) - measured
        turn = rotations.multiply(rotations.conjugate(measured), predicted)
        return jnp.where(turn[3] < 0, -2.0, 2.0) * turn[:3]


class SampleTable(NamedTuple):
    """The samples of a fit's records, one record after the other along the last axis."""

    time: Array  # from the record's first sample
    values: Array  # column of data × sample; zero where a value is missing
    weights: Array  # column of residuals × sample: one over the given sigma or else one; zero where a value is missing
    passes: Array  # the record's row at which each sample's pass begins; empty unless passes matter


class Fixed(NamedTuple):
    """A leaf of the model that is no number to compute with, such as a function or a count."""

    value: Hashable


class Padding(NamedTuple):
    """Padded sizes. There are few, so that another file compiles nothing, and a program skips what is unused."""

    fits: int  # independent ones in a call
    records: int  # in each
    samples: int  # of all its records
    longest: int  # samples of one


class Layout(NamedTuple):
    structure: PyTreeDef  # of the model, with None in the slots
    leaves: tuple[Shape | Fixed, ...]  # those with a shape travel as one vector of constants
    slots: tuple[Slot, ...]
    ties: tuple[tuple[str, str], ...]  # each tied parameter, and the one that it follows
    channels: tuple[FittedChannel, ...]
    method: Method
    loss: Loss
    has_passes: bool
    padding: Padding

    @property
    def closed_form(self) -> bool:
        return self.method == "closed form"

    @property
    def local(self) -> int:
        """The number of coordinates of one record."""
        return sum(slot.size for slot in self.slots)

    @property
    def constants(self) -> int:
        return sum(math.prod(leaf) for leaf in self.leaves if not isinstance(leaf, Fixed))

    @property
    def columns(self) -> int:
        return sum(channel.residuals for channel in self.channels)

    def by_coordinate(self, field: str) -> np.ndarray:
        """A flag of the slots, for each of a record's coordinates."""
        return np.array([getattr(slot, field) for slot in self.slots for _ in range(slot.size)])

    def model(self, constants: Array, coordinates: Array) -> Model:
        """The model of one record, from its constants and its share of the coordinates."""
        leaves: list[object] = []
        offset = 0
        for leaf in self.leaves:
            size = 0 if isinstance(leaf, Fixed) else math.prod(leaf)
            leaves.append(leaf.value if isinstance(leaf, Fixed) else constants[offset : offset + size].reshape(leaf))
            offset += size
        values, offset = {}, 0
        for name, size, logarithmic, _ in self.slots:
            value = coordinates[offset] if size == 1 else coordinates[offset : offset + size]
            values[name] = jnp.exp(value) if logarithmic else value
            offset += size
        return tied(jax.tree.unflatten(self.structure, leaves).filled(values), self.ties)

    def residuals(self, model: Model, table: SampleTable, states: Array) -> Array:
        """Model minus data times the table's weights, as column × sample."""
        measured, weights, value, weight = {}, {}, 0, 0
        for channel in self.channels:
            measured[channel.name] = table.values[value : value + channel.width].T
            weights[channel.name] = table.weights[weight : weight + channel.residuals].T
            value, weight = value + channel.width, weight + channel.residuals
        passes = jnp.zeros(len(table.time), int)
        if self.has_passes:
            passes = running_sum(jnp.diff(table.passes, prepend=table.passes[:1]).astype(bool).astype(int))
        expected = guide_for(model).expected(Stretch(table.time, states, measured, weights, passes))
        blocks = [
            jax.vmap(channel.residual, out_axes=1)(jnp.asarray(expected[channel.name]), measured[channel.name])
            for channel in self.channels
        ]
        return jnp.concatenate(blocks) * table.weights


def tied(model: Model, ties: tuple[tuple[str, str], ...]) -> Model:
    return model.filled({name: model.values()[other] for name, other in ties}) if ties else model


def table_shapes(channels: tuple[FittedChannel, ...], has_passes: bool, size: int) -> tuple[Shape, ...]:
    width, columns = sum(one.width for one in channels), sum(one.residuals for one in channels)
    return (size,), (width, size), (columns, size), (size if has_passes else 0,)


def padding_for(fits: int, records: int, samples: int, longest: int) -> Padding:
    """One fit alone gets ample room, which serves most files. A batch gets little, since it has many of them."""

    def padded(count: int, least: int) -> int:
        size = least
        while size < count:
            size *= 8 if size < 32768 else 2
        # A stretch that begins at a record may reach beyond the last sample.
        return size + STRETCH * (records > 1)

    size = padded(samples, 4096) if fits == 1 else padded(samples, max(STRETCH, 1 << (samples - 1).bit_length()))
    if records == 1:
        return Padding(fits, 1, size, size)
    return Padding(fits, 8 ** math.ceil((records - 1).bit_length() / 3), size, padded(longest, 512))
