"""How a model declares a parameter, and how a user says what is known of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.models.catalog import unknown_name
from rbfit.quantities import has_unit, in_si

# A number or array, possibly traced; None, `Free`, `Known` or `Tied` until a fit has filled it in.
Value = Any
T = TypeVar("T")

COMPONENTS = {2: ("x", "y"), 3: ("x", "y", "z"), 4: ("x", "y", "z", "w"), 6: ("xx", "yy", "zz", "xy", "xz", "yz")}


@dataclass(frozen=True, eq=False)
class Free:
    """A parameter to estimate, with an optional start, bounds and Gaussian `prior=(mean, sigma)`.

    In a joint fit the records share it, unless it is part of the initial state or `per_record` is set.
    """

    start: Any = None
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    prior: tuple[Any, Any] | None = None
    per_record: bool = False

    def __post_init__(self) -> None:
        if has_unit((self.start, self.lower, self.upper, self.prior)):
            return  # until the parameter that takes it says which unit to convert to
        lower, upper = self.bounds()
        if not (lower < upper).all():
            raise InputError(f"the lower bound {self.lower} must lie below the upper bound {self.upper}.")
        if self.start is not None and ((lower > self.start).any() or (upper < self.start).any()):
            raise InputError(f"the start {self.start} lies outside its bounds {lower} to {upper}; move one of them.")
        if self.prior is not None and not (
            isinstance(self.prior, tuple | list)
            and len(self.prior) == 2
            and np.all(np.isfinite(self.prior[0]))
            and np.all(np.greater(self.prior[1], 0))
        ):
            raise InputError(f"a prior is (mean, sigma) with a positive sigma, not {self.prior}.")

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return (
            np.asarray(-math.inf if self.lower is None else self.lower, float),
            np.asarray(math.inf if self.upper is None else self.upper, float),
        )


@dataclass(frozen=True, eq=False)
class Known:
    """A value that the fit holds fixed, and whose standard `error` reaches the estimates' error bars."""

    value: Any
    error: Any

    def __post_init__(self) -> None:
        if not has_unit(self.error) and not np.all(np.isfinite(self.error) & np.greater_equal(self.error, 0)):
            raise InputError(f"the error of a known value must be zero or positive, not {self.error}.")


@dataclass(frozen=True)
class Tied:
    """The value of the parameter `name`, whether that is known or estimated.

    >>> import rbfit
    >>> print(rbfit.RigidBody(I1=6.0, I2=rbfit.Tied("I1"), I3=9.0).numeric().I2)
    6.0
    """

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f'Tied takes the name of another parameter, as in Tied("I1"), not {self.name!r}.')


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter; see `parameter`."""

    unit: str
    doc: str
    size: int
    lower: float
    upper: float
    positive: bool
    optional: bool
    initial: bool
    start: Any
    span: float
    converter: Callable[[Any], Any] | None
    role: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.size == 1 else (self.size,)

    def convert(self, name: str, value: Value) -> Value:
        """Turn what the user gave into floats of the declared shape, refusing what lies outside the domain."""
        if value is None or isinstance(value, Tied):
            return value
        if isinstance(value, Known):
            error = in_si(value.error, self.unit, f"the error of {name}")
            return Known(self.convert(name, value.value), np.broadcast_to(error, self.shape).astype(float))
        if isinstance(value, Free):
            if has_unit(given := (value.start, value.lower, value.upper, value.prior)):
                start, lower, upper, prior = in_si(given, self.unit, name)
                value = replace(value, start=start, lower=lower, upper=upper, prior=prior and tuple(prior))
            lower, upper = value.bounds()
            if (lower >= self.upper).any() or (upper <= self.lower).any():
                raise InputError(f"the bounds of {name} leave no room: it must be {self._domain()}.")
            return replace(value, start=self.convert(name, value.start))
        value = in_si(value, self.unit, name)
        if is_traced(value):
            value = jax.numpy.asarray(value, float)
            return self.converter(value) if self.converter else value
        try:
            number = np.array(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number in SI units, Free, Known or Tied, not {value!r}.") from None
        if self.converter:
            number = np.asarray(self.converter(number))
        if number.shape != self.shape:
            wanted = "one number" if self.size == 1 else f"{self.size} numbers"
            raise InputError(f"{name} takes {wanted}, not {number.size}.")
        low, high = number.min(), number.max()
        if not (math.isfinite(low + high) and self.lower <= low and high <= self.upper) or (self.positive and low == 0):
            raise InputError(f"{name} ({self.doc or 'a parameter'}) must be {self._domain()}, not {value}.")
        return number[()]  # one number is a NumPy float, since Equinox takes a Python float for no array

    def _domain(self) -> str:
        if self.upper < math.inf:
            hint = " (an angle in degrees needs its unit, or converting to radians)" if self.unit == "rad" else ""
            return f"between {self.lower:g} and {self.upper:g} {self.unit}".strip() + hint
        if self.positive:
            return "positive"
        return "finite" if self.lower == -math.inf else f"at least {self.lower:g}"


def parameter(
    unit: str = "",
    doc: str = "",
    *,
    size: int = 1,
    lower: float = -math.inf,
    upper: float = math.inf,
    positive: bool = False,
    optional: bool = False,
    initial: bool = False,
    start: Any = None,
    span: float = math.inf,
    converter: Callable[[Any], Any] | None = None,
    role: str = "",
) -> Any:
    """Declare a field of a model as a parameter.

    Args:
        unit: its SI unit.
        doc: a few words on what it is.
        size: the number of components.
        lower, upper: its domain, ends included.
        positive: it is above zero and fitted on a log scale.
        optional: when left out it stays None and is not estimated.
        initial: it belongs to the initial state, so each record of a joint fit has its own.
        start: where a fit starts if the model takes no start from the data.
        span: the widest error bar that still says something, such as 1 for an angle.
        converter: maps other accepted forms of the value to the declared one.
        role: what a fit may take it for: "damping", "inertia", "momentum", "braking" or "sensor".
    """
    lower = max(lower, 0.0) if positive else lower
    declared = Parameter(unit, doc, size, lower, upper, positive, optional, initial, start, span, converter, role)
    return eqx.field(default=None, kw_only=True, metadata={"parameter": declared})


def is_traced(value: Value) -> bool:
    if isinstance(value, float | np.ndarray):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def held(tree: T) -> T:
    """Without derivatives. Under `grad` alone that leaves plain numbers, which Python can test."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)


def number_of(value: Value) -> Value:
    """The number behind a value: a known one, a free one's start, or None."""
    if isinstance(value, Free):
        return value.start
    if isinstance(value, Tied):
        return None
    return value.value if isinstance(value, Known) else value


def is_fixed(value: Value) -> bool:
    return value is not None and not isinstance(value, Free | Tied)


def ties_of(values: Mapping[str, Value], declared: Mapping[str, Parameter]) -> dict[str, str]:
    """For each tied parameter, the untied one that it follows in the end. Refuses a tie that cannot hold."""
    ties = {}
    for name, value in values.items():
        if not isinstance(value, Tied):
            continue
        chain = [name]
        while isinstance(value, Tied):
            if value.name not in declared:
                raise unknown_name(f"parameter to tie {chain[-1]} to,", value.name, list(declared))
            if value.name in chain:
                circle = " to ".join([*chain, value.name])
                raise InputError(f"the tie of {circle} is a circle. Leave one of them free, or give it a value.")
            chain.append(value.name)
            value = values[value.name]
        own, other = declared[name], declared[chain[-1]]
        if (own.size, own.unit) != (other.size, other.unit):
            raise InputError(f"{name} cannot be tied to {chain[-1]}: they differ in their unit or their size.")
        own.convert(name, number_of(value))  # the other's number must lie in this one's domain too
        ties[name] = chain[-1]
    return ties


def numbers_of(values: Mapping[str, Value], declared: Mapping[str, Parameter]) -> dict[str, Value]:
    """The number, or None, behind each value that is `Free`, `Known` or `Tied`."""
    numbers = {name: number_of(value) for name, value in values.items() if isinstance(value, Free | Known)}
    return numbers | {name: number_of(values[other]) for name, other in ties_of(values, declared).items()}


def component_names(name: str, size: int) -> list[str]:
    """`w0` of size 3 is reported as `w0_x`, `w0_y` and `w0_z`."""
    if size == 1:
        return [name]
    return [f"{name}_{suffix}" for suffix in COMPONENTS.get(size, range(1, size + 1))]
