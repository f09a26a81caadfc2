"""Terms that a model leaves out, in the form that a check can test at the optimum: their effect to first order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rbfit.models.base import Model
from rbfit.models.sensors.gyro import REFERENCE_TEMPERATURE

# Of the time and of the rates as axis × sample. The effect is component × axis × sample, for a size of one.
Effect = Callable[[np.ndarray, np.ndarray], np.ndarray]

MANY_TURNS = 60.0  # rad: more than a throw lasts
LONGEST_THROW = 30.0  # s: a fall of kilometres
_EYE = np.eye(3)[:, :, None]
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)[None]).swapaxes(1, 2)


class Term(NamedTuple):
    parameter: str  # by which a model holds it
    name: str  # as it stands in a sentence
    remedy: str
    effect: Effect
    usual: float  # a size that would surprise nobody; zero if the term is not worth a word without evidence
    largest: float  # that is still plausible
    size: str = ""  # a format for its size, such as " of {:.2g} deg/s",
    factor: float = 1.0  # and what turns SI into the unit of that
    in_motion: bool = False  # the effect adds to dω/dt, and not to the gyro's reading
    brakes: bool = False  # it has one sign, and can pass for drag
    is_ordinary: bool = False  # the first explanation, where several fit
    is_expected: bool = False  # nearly every such body has it, so it is no assumption that it has none

    def sized(self, size: float) -> str:
        return self.name + self.size.format(float(f"{size * self.factor:.2g}"))


class LeftOut(NamedTuple):
    terms: Sequence[Term] = ()
    wobble: float = 0.0  # in rad/s, a bound on how fast the rates oscillate


def crossed(rates: np.ndarray) -> np.ndarray:
    """Each unit vector × ω."""
    return (_CROSS.reshape(9, 3) @ rates).reshape(3, 3, -1)


def by_axis(rates: np.ndarray) -> np.ndarray:
    """Each component of ω on its own axis."""
    return _EYE * rates


def thermal_term(time: np.ndarray, temperature: np.ndarray, spin: float) -> list[Term]:
    """A bias that follows this logged temperature, if it changes. A MEMS gyro's moves by about 0.004 deg/s/K."""
    known = np.isfinite(temperature)
    if not known.any() or not (swing := np.ptp(temperature[known])):
        return []

    def effect(at: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return _EYE * (np.interp(at, time[known], temperature[known]) - REFERENCE_TEMPERATURE)

    name, largest = "a bias that follows the temperature", min(0.05 * spin / swing, 2e-3)
    return [
        Term(
            "bias_thermal",
            name,
            "add --free bias_thermal",
            effect,
            min(7e-5, largest),
            largest,
            " at {:g} deg/s/K",
            180 / np.pi,
        )
    ]


def gyro_terms(model: Model, spin: float, span: float) -> list[Term]:
    """A gyro's bias, its drift and its scale, with sizes that go with the spin and with the record's length."""

    def remedy(parameter: str) -> str:
        return f"add --free {parameter}" if hasattr(model, parameter) else "correct the rates by a calibration"

    def bias(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return np.broadcast_to(_EYE, (3, 3, len(time)))

    def drift(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return _EYE * (time / span)

    def scale(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return by_axis(rates)

    in_degrees, in_percent = (" of {:g} deg/s", 180 / np.pi), (" of {:g}%", 100.0)
    return [
        Term("bias", "a gyro bias", remedy("bias"), bias, 0.01 * spin, 0.3 * spin, *in_degrees),
        Term("bias_drift", "a bias drift", remedy("bias_drift"), drift, 1e-3 * spin, 0.05 * spin, *in_degrees),
        Term("scale", "a gyro scale error", remedy("scale"), scale, 0.01, 0.05, *in_percent),
    ]
