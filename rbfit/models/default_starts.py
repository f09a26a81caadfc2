"""Starts for a model that takes none from the data itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbfit.models.base import Channels, Model, Start
from rbfit.models.parameters import Parameter

_ROUNDS = 4
_CANDIDATES = 12


def default_starts(model: Model, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
    """The declared starts over a short horizon and over the whole record, then seeded scatters around them."""
    declared = model.parameters()
    values = {name: _first_value(name, parameter, time, channels) for name, parameter in declared.items()}
    size = sum(parameter.size for parameter in declared.values())
    horizon = float(time[min(len(time) - 1, max(4 * size, len(time) // 50))])
    yield Start(values, horizon)
    yield Start(values)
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
