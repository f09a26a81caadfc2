"""The static shape of a fit: all that decides which compiled program it needs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Model
from rbfit.models.integration.solve import Method
from rbfit.numerics import rotations

CHUNK = 256
_SIZES = (512, 4096, 32768)


def padded_size(samples: int) -> int:
    """Few sizes, so that a new file compiles nothing. Padding costs no time: programs skip unused chunks."""
    for size in _SIZES:
        if samples <= size:
            return size
    return 1 << (samples - 1).bit_length()


class Slot(NamedTuple):
    """A parameter that the program varies."""

    name: str
    size: int
    logarithmic: bool


class Channel(NamedTuple):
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


class Layout(NamedTuple):
    structure: Any  # the model's pytree, with None in the slots
    shapes: tuple[tuple[int, ...], ...]  # of its leaves, which travel as one vector of constants
    slots: tuple[Slot, ...]
    channels: tuple[Channel, ...]
    method: Method
    loss: str
    records: int
    size: int  # padded samples per record
    unknowns: int  # coordinates over all records
    whole: bool = False  # the program can also start and assess the fit

    @property
    def closed_form(self) -> bool:
        return self.method == "closed form"

    @property
    def local(self) -> int:
        """The number of coordinates of one record."""
        return sum(slot.size for slot in self.slots)

    @property
    def constants(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes)

    @property
    def width(self) -> int:
        return sum(channel.width for channel in self.channels)

    @property
    def columns(self) -> int:
        return sum(channel.residuals for channel in self.channels)

    def model(self, constants: Array, coordinates: Array) -> Model:
        """The model of one record, from its constants and its share of the coordinates."""
        leaves, offset = [], 0
        for shape in self.shapes:
            size = int(np.prod(shape))
            leaves.append(constants[offset : offset + size].reshape(shape))
            offset += size
        values, offset = {}, 0
        for name, size, logarithmic in self.slots:
            value = coordinates[offset] if size == 1 else coordinates[offset : offset + size]
            values[name] = jnp.exp(value) if logarithmic else value
            offset += size
        return jax.tree.unflatten(self.structure, leaves).filled(values)

    def residuals(self, model: Model, table: Array, states: Array) -> Array:
        """Weighted residuals, a row for each column of data. `table` has rows of time, then values, then weights."""

        def at_sample(sample: Array, state: Array) -> Array:
            observed, blocks, offset = model.observe(sample[0], state), [], 1
            for channel in self.channels:
                measured = sample[offset : offset + channel.width]
                blocks.append(channel.residual(jnp.asarray(observed[channel.name]), measured))
                offset += channel.width
            return jnp.concatenate(blocks)

        return jax.vmap(at_sample, in_axes=(1, 0), out_axes=1)(table, states) * table[1 + self.width :]
