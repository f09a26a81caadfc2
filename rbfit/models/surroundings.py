"""What an orbit gives to the attachments of a model."""

from functools import lru_cache
from typing import TypeVar

import numpy as np

from rbfit.errors import InputError
from rbfit.models.base import Component
from rbfit.models.parameters import is_traced
from rbfit.numerics import curves
from rbfit.orbit.orbit import Orbit

C = TypeVar("C", bound=Component)

# The step of the tables, in seconds. The curves then follow the field to 5 nT, and over weeks to 50 nT.
_FINE, _COARSE = 10.0, 30.0
_FEWEST, _MANY = 510, 32_766  # rows, which just fill two of the sizes that a table is compiled for


@lru_cache(maxsize=4)
def _tables(orbit: Orbit, start: float, span: float) -> dict[str, np.ndarray]:
    time = np.linspace(0, span, int(max(min(span / _FINE, _MANY), span / _COARSE, _FEWEST)))
    columns = {name: values.reshape(len(time), -1) for name, values in orbit.surroundings(start + time).items()}
    return {name: curves.table(name, time, values, values.shape[1]) for name, values in columns.items()}


def surrounded(model: C, orbit: Orbit, start: float, span: float) -> C:
    """The model with what its parts, torques and sensors take from an orbit, for `span` seconds from the date `start`.

    What the user has put into a context stays. What an earlier call has put there is replaced.
    """
    span = max(float(span), 1e-3)

    def filled(one: C) -> C:
        names = one.from_orbit() if hasattr(one, "from_orbit") else ()
        if not names:
            return one
        tables = _tables(orbit, float(start), span)
        return one.with_surroundings({name: tables[name] for name in names}, span)  # type: ignore[attr-defined,no-any-return]

    return model.filled({field: tuple(map(filled, getattr(model, field))) for field in model.holds})


def surrounded_until(model: Component) -> float:
    """The time to which its tables from an orbit reach. Infinite if it has none, or under `jit`."""
    marks = (item for one in model.components() for item in (getattr(one, "context", None) or {}).items())
    return min((float(end) for name, end in marks if name.endswith(" until") and not is_traced(end)), default=np.inf)


def refuse_beyond_surroundings(model: Component, span: float) -> None:
    if span > (end := surrounded_until(model)) * (1 + 1e-9) + 1e-6:
        raise InputError(
            f"{model.label} knows its orbit for {end:g} s, and {span:g} s are asked for. Pass the fit's result and not "
            "its model, or give the orbit again: simulate(model, times, orbit=..., epoch=...)."
        )
