"""The model abstraction: all that fitting and analysis know of any physics."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import Parameter, Value, is_fixed, is_traced, number_of, numbers_of

Channels = Mapping[str, np.ndarray]
Field = Callable[[Array, Array], Array]


class Start(NamedTuple):
    """Start values, trusted for the first `horizon` seconds of the record. The fit extends that in stages."""

    values: dict[str, Any]
    horizon: float = np.inf


class Gauge(NamedTuple):
    """A scale that the channels cannot fix, and the convention that stands in for it."""

    fixed: dict[str, float]
    hidden: frozenset[str]  # mean nothing without the scale, so are not reported
    relative: frozenset[str] = frozenset()  # wanted all the same, so are reported without an error bar
    remedy: str = ""


@cache
def _declared(cls: type) -> dict[str, Parameter]:
    return {f.name: f.metadata["parameter"] for f in dataclasses.fields(cls) if "parameter" in f.metadata}


class Component(eqx.Module):
    """Something with parameters: a model, or a torque that is part of one. All share one namespace."""

    name: ClassVar[str] = ""
    # Units of the observables and derived quantities.
    units: ClassVar[Mapping[str, str]] = {}

    # Equinox makes each bound method a module of its own, which would take longer than the rest of a drift fit.
    __getattribute__ = object.__getattribute__

    def __check_init__(self) -> None:
        for name, declared in _declared(type(self)).items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, declared.convert(name, value))
        names = [name for part in (self, *self.parts()) for name in _declared(type(part))]
        if len(names) > len(set(names)):
            twice = sorted({name for name in names if names.count(name) > 1})
            raise InputError(f"two parts of {self.label} both have {', '.join(twice)}; give each torque once.")
        self.validate()

    def validate(self) -> None:
        """Refuse combinations of values that make no sense. `concrete` gives the numbers to test."""

    @property
    def label(self) -> str:
        return self.name or type(self).__name__

    def parts(self) -> tuple["Component", ...]:
        return getattr(self, "torques", ())

    def parameters(self) -> dict[str, Parameter]:
        declared = _declared(type(self))
        for part in self.parts():
            declared = declared | part.parameters()
        return declared

    def values(self) -> dict[str, Value]:
        """Every parameter by name, None where it is left out."""
        found = {name: getattr(self, name) for name in _declared(type(self))}
        for part in self.parts():
            found |= part.values()
        return found

    def concrete(self, *names: str) -> list[Any] | None:
        """The known numbers of these parameters, or None if any is left out, free, tied or traced."""
        numbers = []
        for name in names:
            if not is_fixed(value := getattr(self, name)) or is_traced(value):
                return None
            numbers.append(number_of(value))
        return numbers

    def replace(self, **values: Value) -> Self:
        """A copy with other parameter values, checked as at construction."""
        declared = self.parameters()
        for name in values:
            if name not in declared:
                raise unknown_name(f"parameter of {self.label}", name, list(declared))
        changed = self.filled({name: declared[name].convert(name, value) for name, value in values.items()})
        changed.validate()
        for part in changed.parts():
            part.validate()
        return changed

    def filled(self, values: Mapping[str, Value]) -> Self:
        """A copy with other field values, unchecked: for trial points and hot paths."""
        copy = object.__new__(type(self))
        fields = copy.__dict__
        fields.update(self.__dict__)
        for name in values:
            if name in fields:
                fields[name] = values[name]
        if copy.parts():
            own = {name: value for name, value in values.items() if name not in fields}
            fields["torques"] = tuple(part.filled(own) for part in copy.parts())
        return copy

    def numeric(self) -> Self:
        """A copy in which `Known` is its value, `Free` its start, and `Tied` the number of the other."""
        return self.filled(numbers_of(self.values(), self.parameters()))

    def needs(self, channels: Collection[str]) -> list[str]:
        """The parameters that must have a value to predict these channels (none given: to simulate).

        A fit estimates those of them that are left out.
        """
        own = [name for name, declared in _declared(type(self)).items() if not declared.optional]
        return own + [name for part in self.parts() for name in part.needs(channels)]

    def derived(self) -> dict[str, Array]:
        """Quantities that follow from the parameters; a fit reports them with propagated errors."""
        return {}


class Model(Component):
    """A differential equation with named parameters and observables.

    A subclass declares fields with `rbfit.parameter` and defines `initial_state`, `vector_field` and `observe`.
    Every other method has a default.
    """

    # The channels that the model can be fitted to. None: whatever `observe` returns.
    fits: ClassVar[frozenset[str] | None] = None
    # The widest error bar that still says something, for derived quantities that have one.
    spans: ClassVar[Mapping[str, float]] = {}
    # Derived quantities such as reciprocals and roots, whose error bar says nothing once it reaches zero.
    positive_quantities: ClassVar[frozenset[str]] = frozenset({"time_constant"})
    # Parameters that only carry what a derived quantity reports in a better form.
    internal: ClassVar[frozenset[str]] = frozenset()
    # Quantities that only a varying signal can show: a constant one leaves them undetermined.
    from_variation: ClassVar[frozenset[str]] = frozenset()
    # The first of `starts` can be traced by JAX, with NaN as padding, so that it compiles into the fit.
    starts_compile: ClassVar[bool] = False

    def initial_state(self) -> Array:
        """The state at time zero, as one flat array."""
        raise NotImplementedError(f"{self.label} must define initial_state(self)")

    def vector_field(self, t: Array, y: Array) -> Array:
        """The rate of change of the state."""
        raise NotImplementedError(f"{self.label} must define vector_field(self, t, y)")

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        """What can be measured or plotted at one time, by channel name."""
        raise NotImplementedError(f"{self.label} must define observe(self, t, y)")

    def dynamics(self) -> Field:
        """The vector field as the solver calls it. Override this to compute constants once, outside the steps."""
        return self.vector_field

    def has_closed_form(self) -> bool:
        """Whether `closed_form` holds. It may depend on which parameters are present, not on their values."""
        return type(self).closed_form is not Model.closed_form

    def closed_form(self, t: Array) -> Array:
        """The state at one time, without a solver."""
        raise NotImplementedError

    def state_scale(self) -> Array:
        """The typical size of each state component, to which the solver's tolerance refers."""
        size = jnp.abs(jnp.asarray(self.initial_state(), float))
        return jnp.maximum(size, 1e-3 * jnp.where(size.max() > 0, size.max(), 1.0))

    def frequency(self) -> Array | float:
        """The fastest oscillation in rad/s, roughly; zero if there is none.

        It caps the step, which keeps derivatives accurate where the state itself stands still.
        """
        return 0.0

    def knife_edge(self) -> Array | None:
        """A smooth function of the parameters to which the motion is far more sensitive than to anything else.

        A fit bends each step so that this changes only as the step's linear model expects.
        """
        return None

    def next_break(self, t: Array) -> Array | float:
        """The first time after t at which an input changes its course. The solver ends a step there."""
        return np.inf

    def is_stiff(self) -> bool:
        """Whether these values call for an implicit solver."""
        return False

    def slow_form(self) -> str:
        """What to use instead when the record spans too many turns to integrate."""
        return "Use a shorter span of time."

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        """The model as it applies to one record: with its known inputs attached, for instance."""
        return self

    def contenders(self, channels: Collection[str]) -> dict[str, Self]:
        """The forms of this model that a comparison tries unasked, by label. None if too little is known for it."""
        return {self.label: self}

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        return None

    def starts(self, time: np.ndarray, channels: Channels) -> Iterable[Start | list[Start]]:
        """Starts for a fit, best first; a list is screened for its best member.

        Known parameters are numbers here and unknown ones None. Time begins at zero, and NaN marks a missing value.
        The fit takes further starts only while its residuals still show structure.
        """
        from rbfit.models.default_starts import default_starts

        return default_starts(self, time, channels)

    def rivals(self, free: Collection[str]) -> list[dict[str, Any]]:
        """Other values of the free parameters that are known to give (nearly) the same motion as these."""
        return []

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        """What would determine these quantities."""
        return "Set one of them to a known value, give it a prior, or add a longer record or another channel."

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        """Warnings, as (code, message), where these fitted values point to a mistake in the input."""
        return []

    def unit_of(self, name: str) -> str:
        for part in (self, *self.parts()):
            if name in (declared := _declared(type(part))):
                return declared[name].unit
            if name in part.units:
                return part.units[name]
        return ""

    def observables(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of everything that `observe` returns."""
        shapes = jax.eval_shape(lambda m: m.observe(jnp.zeros(()), jnp.asarray(m.initial_state(), float)), self)
        return {name: value.shape for name, value in shapes.items()}
