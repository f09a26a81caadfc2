"""The measured numbers of a fit, as the table that the compiled program reads."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np

from rbfit.fitting.problem.layout import FittedChannel, Padding, SampleTable, padding_for, table_shapes
from rbfit.fitting.problem.packing import packing
from rbfit.telemetry import Telemetry

BATCH = 256  # fits in one call


class Samples:
    """The records of one fit, one after the other along the last axis of each array.

    A batch is several independent fits of one record each. Its arrays have one more axis, the first, and are padded to
    the longest record. Every later step works on the last axes, and so serves a fit and a batch alike.

    Attributes:
        time, values, weights: as in `SampleTable`.
        counts: the samples of each record.
        parts: where each record lies.
        points, has_sigma: by record and column, how many values there are and whether their noise is given.
        absorbed: the numbers, such as a phase for each pass, that the model takes from the data beside its parameters.
        power, variation: by record and column, the weighted data's sum of squares about zero and about its mean.
    """

    def __init__(
        self,
        records: Sequence[Telemetry],
        channels: tuple[FittedChannel, ...],
        pass_starts: Sequence[np.ndarray] | None = None,
        relative_noise: Sequence[Mapping[str, np.ndarray] | None] = (),
        independent: bool = False,
        padding: Padding | None = None,  # that of a program which is compiled already
    ) -> None:
        self.records, self.channels, self.has_passes = records, channels, pass_starts is not None
        self.column_channels = [channel.name for channel in channels for _ in range(channel.residuals)]
        lengths = [len(record.time) for record in records]
        self.batch = (len(records),) if independent else ()
        self.counts = np.array(lengths)[:, None] if independent else np.array(lengths)
        self.parts, self.length = [], 0
        for length in [max(lengths)] if independent else lengths:
            self.parts.append(slice(self.length, self.length + length))
            self.length += length
        self.firsts = np.array([part.start for part in self.parts])
        table = self._blank(BATCH if independent else 1, padding)
        for index, (record, length) in enumerate(zip(records, lengths, strict=True)):
            fit, part = (index, slice(length)) if independent else (0, self.parts[index])
            _write(table, fit, part, record, channels)
            if pass_starts is not None:
                table.passes[fit, part] = np.repeat(pass_starts[index], np.diff(pass_starts[index], append=length))
        for part, factors in zip(self.parts, relative_noise, strict=False):
            for name, factor in (factors or {}).items():
                self.weights[..., self.rows_of(name)[1], part] /= np.transpose(factor)
        if np.isnan(self.values.sum() + self.weights.sum()):
            self._weigh_missing_at_zero()
        self.present = self.weights != 0
        self.points = self.by_record(self.present)
        self.total: np.ndarray = self.points.sum(axis=(-2, -1))
        sigmas = [[name in record.sigma for name in self.column_channels] for record in records[: len(self.parts)]]
        self.has_sigma = np.array(sigmas)
        self.are_weighted = bool(self.has_sigma.any()) or any(relative_noise)
        self.absorbed: int = sum(map(len, pass_starts or ()))
        self.power, self.variation = self._signal()

    def _blank(self, fits: int, padding: Padding | None = None) -> SampleTable:
        longest = max(part.stop - part.start for part in self.parts)
        self.padding = padding or padding_for(fits, len(self.parts), self.length, longest)
        self.packing = packing(SampleTable, table_shapes(self.channels, self.has_passes, self.padding.samples))
        self.buffer = self.packing.blank(fits)
        table = self.packing.views(self.buffer)
        used = (slice(*self.batch) if self.batch else 0, ..., slice(self.length))
        self.time, self.values, self.weights, self.passes = (np.asarray(field)[used] for field in table)
        return table

    def with_values(self, values: np.ndarray, room: int) -> Self:
        """A batch of these same records, each with other values, in a call that has room for so many."""
        batch = copy(self)
        batch.batch = (len(values),)
        batch._blank(room)
        batch.time[:], batch.values[:], batch.weights[:], batch.passes[:] = self.time, values, self.weights, self.passes
        return batch

    def by_record(self, cells: np.ndarray) -> np.ndarray:
        """Sums over each record's samples, from column × sample to record × column."""
        if len(self.parts) == 1:
            return cells.sum(axis=-1)[..., None, :]
        return np.stack([cells[..., part].sum(axis=-1) for part in self.parts], axis=-2)

    def by_sample(self, factors: np.ndarray) -> np.ndarray:
        """The reverse: from record × column to what broadcasts with column × sample."""
        factors = factors.swapaxes(-2, -1)
        return factors if len(self.parts) == 1 else np.repeat(factors, self.counts, axis=-1)

    def padded_places(self) -> np.ndarray:
        """Each record's samples as a row of indices, in which its last one repeats."""
        return self.firsts[:, None] + np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)

    def unweighted(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Data minus model in SI units, from a descent's residuals and weights. NaN where a value is missing."""
        return residuals / (np.where(self.present, self.weights, np.nan) * self.by_sample(-weights))

    def rows_of(self, name: str) -> tuple[slice, slice]:
        """Where a channel lies in `values`, and in `weights` and the residuals."""
        value = column = 0
        for channel in self.channels:
            if channel.name == name:
                return slice(value, value + channel.width), slice(column, column + channel.residuals)
            value, column = value + channel.width, column + channel.residuals
        raise KeyError(name)

    def _weigh_missing_at_zero(self) -> None:
        for channel in self.channels:
            rows, columns = self.rows_of(channel.name)
            values, weights = self.values[..., rows, :], self.weights[..., columns, :]
            missing = np.isnan(values)
            spoilt = missing.any(axis=-2, keepdims=True) if channel.name == "quaternion" else missing
            weights[np.isnan(weights) | spoilt] = 0.0
            values[missing] = 0.0

    def _signal(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.values
        if "quaternion" in self.column_channels:  # an attitude varies by about a radian, whatever its components do
            rows, columns = self.rows_of("quaternion")
            values = np.delete(values, rows.start, axis=-2)
            values[..., columns, :] = np.resize([1.0, -1.0], self.length)
        weighted = values * self.weights
        power, mean = self.by_record(weighted * weighted), self.by_record(weighted * self.weights)
        return power, np.maximum(power - mean * mean / (self.by_record(self.weights * self.weights) + 1e-300), 0.0)


def _write(table: SampleTable, fit: int, part: slice, record: Telemetry, channels: Sequence[FittedChannel]) -> None:
    times, values, weights = np.asarray(table.time), np.asarray(table.values), np.asarray(table.weights)
    times[fit, part] = record.time - record.time[0]
    row = column = 0
    for name, width in channels:
        count = 3 if name == "quaternion" else width
        if (measured := record.channels.get(name)) is not None:
            values[fit, row : row + width, part] = measured.T
            if (sigma := record.sigma.get(name)) is None:
                weights[fit, column : column + count, part] = 1.0
            else:  # a quaternion's components move by half the angle
                weights[fit, column : column + count, part] = 1 / (2 * sigma.mean(axis=1) if count < width else sigma.T)
        row, column = row + width, column + count
