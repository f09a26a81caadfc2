"""Starts for a model that takes none from the data itself."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from rbfit.models.base import Channels, Model, Start
from rbfit.models.parameters import Parameter
from rbfit.numerics.spectrum import frequencies

_ROUNDS = 4
_CANDIDATES = 12
_CYCLES = 12
_FROM_FREQUENCY = {"rad/s": lambda w: w, "Hz": lambda w: w / (2 * np.pi), "s": lambda w: 2 * np.pi / w}


def default_starts(
    model: Model, time: np.ndarray, channels: Channels, fits: Collection[str] | None = None
) -> Iterator[Start | list[Start]]:
    """The declared starts over a short and a long horizon, then the data's own frequencies, then seeded scatters."""
    declared = model.parameters()
    values = {name: _first_value(name, parameter, time, channels) for name, parameter in declared.items()}
    size = sum(parameter.size for parameter in declared.values())
    horizon = float(time[min(len(time) - 1, max(4 * size, len(time) // 50))])
    yield Start(values, horizon)
    yield Start(values)
    measured = next(values for name, values in channels.items() if fits is None or name in fits)
    if tuned := _tuned(model, values, time, measured):
        yield tuned
        yield [Start(start.values) for start in tuned]  # a steady line is sharpest over the whole record
    random = np.random.default_rng(0)
    for round_ in range(_ROUNDS):
        scattered = [
            {
                name: value if declared[name].initial else value * np.exp(random.normal(0, 0.5 + round_))
                for name, value in values.items()
            }
            for _ in range(_CANDIDATES)
        ]
        yield [Start(candidate, horizon * (1 + round_)) for candidate in scattered]


def _tuned(model: Model, values: dict[str, Any], time: np.ndarray, measured: np.ndarray) -> list[Start]:
    """Each unknown that may be a period or a frequency, set to each strong line of the first channel's spectrum."""
    units = {
        name: declared.unit
        for name, declared in model.parameters().items()
        if declared.unit in _FROM_FREQUENCY and declared.size == 1 and not declared.initial
        if model.values()[name] is None
    }
    complete = np.isfinite(measured).reshape(len(time), -1).all(axis=1)
    if not units or complete.sum() < 8:
        return []
    return [
        Start(values | {name: _FROM_FREQUENCY[unit](line)}, _CYCLES * 2 * np.pi / line)
        for line in frequencies(time[complete], measured[complete])
        for name, unit in units.items()
    ]


def _first_value(name: str, parameter: Parameter, time: np.ndarray, channels: Channels) -> Any:
    if parameter.start is not None:
        return np.broadcast_to(parameter.start, parameter.shape)
    measured = channels.get(name.removesuffix("0").removesuffix("_"))
    if measured is not None and measured.shape[1:] == parameter.shape:  # x0 starts at the first x
        return measured[np.isfinite(measured).reshape(len(time), -1).all(axis=1).argmax()]
    if np.isfinite(parameter.lower) and np.isfinite(parameter.upper):
        return np.full(parameter.shape, (parameter.lower + parameter.upper) / 2)
    span = time[-1] if time[-1] > 0 else 1.0
    return np.full(parameter.shape, {"s": span / 3, "1/s": 3 / span, "rad/s": 3 / span}.get(parameter.unit, 1.0))
