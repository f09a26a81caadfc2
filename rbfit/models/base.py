"""The model abstraction: all that fitting and analysis know of any physics."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import wadler_lindig
from jax import Array

from rbfit.errors import InputError
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import Parameter, Value, is_fixed, is_traced, number_of, numbers_of

Channels = Mapping[str, np.ndarray]
Field = Callable[[Array, Array], Array]
Naming = Callable[[str], str]  # a component's own name for a quantity -> the model's

_Held = TypeVar("_Held", bound="Component")
_MOST_SHOWN = 16  # numbers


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


@cache
def _declared_units(cls: type) -> dict[str, str]:
    return {name: declared.unit for name, declared in _declared(cls).items()}


@cache
def _defaults(cls: type) -> dict[str, object]:
    return {field.name: field.default for field in dataclasses.fields(cls)}


@cache
def superseded(cls: type, shortcut: str, *methods: str) -> bool:
    """Whether a subclass has overridden one of these methods, which the inherited `shortcut` then knows nothing of."""
    for kind in cls.__mro__:
        if shortcut in vars(kind):
            return False
        if any(method in vars(kind) for method in methods):
            return True
    return False


def named(components: Sequence[_Held]) -> Iterator[tuple[_Held, Naming]]:
    return ((component, component.naming(components, place)) for place, component in enumerate(components))


def _with_numbers(value: object) -> wadler_lindig.AbstractDoc | None:
    """A parameter prints as it would be typed. A table or a network's weights print as their shape."""
    if isinstance(value, np.ndarray | np.generic | Array) and not is_traced(value) and value.size <= _MOST_SHOWN:
        return wadler_lindig.TextDoc(repr(value.tolist()))
    return None


class Component(eqx.Module):
    """Something with parameters: a model, or a part, torque or sensor that it holds. All share one namespace."""

    name: ClassVar[str] = ""
    # For a report: a line for each equation or term, in the names of the parameters, and then what the symbols mean.
    equation: ClassVar[str] = ""
    # Units of the observables and derived quantities.
    units: ClassVar[Mapping[str, str]] = {}
    # The fields that hold tuples of further components.
    holds: ClassVar[tuple[str, ...]] = ()
    # False where it only bends at its breaks.
    _may_jump: ClassVar[bool] = True

    # Equinox makes each bound method a module of its own, which would take longer than the rest of a drift fit.
    __getattribute__ = object.__getattribute__

    def __repr__(self) -> str:
        return wadler_lindig.pformat(self, custom=_with_numbers)

    def __check_init__(self) -> None:
        for name, declared in _declared(type(self)).items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, declared.convert(name, value))
        if self.components():
            self.__dict__.update(self.filled(self._shared_values()).__dict__)
        self.validate()

    def _shared_values(self) -> dict[str, Value]:
        """One declaration that several components hold under one name is one parameter. Any other clash is refused."""
        holders: dict[str, list[tuple[Parameter, Value]]] = {}
        for component, naming in ((self, str), *named(self.components())):
            for name, declared in _declared(type(component)).items():
                holders.setdefault(naming(name), []).append((declared, getattr(component, name)))
        shared = {}
        for name, ((declared, _), *others) in holders.items():
            if any(other is not declared for other, _ in others):
                raise InputError(f"two components of {self.label} both have {name}; give each of them once.")
            if others and (given := [value for _, value in holders[name] if value is not None]):
                if len(set(map(repr, given))) > 1:
                    raise InputError(f"{name} is shared, but is given as {given[0]} and as {given[-1]}. Give it once.")
                shared[name] = given[0]
        return shared

    def validate(self) -> None:
        """Refuse combinations of values that make no sense. `concrete` gives the numbers to test."""

    @property
    def label(self) -> str:
        return self.name or type(self).__name__

    def components(self) -> tuple["Component", ...]:
        return sum((getattr(self, field) for field in self.holds), ()) if self.holds else ()

    def naming(self, siblings: Sequence["Component"], place: int) -> Naming:
        """How its quantities are called in a model that holds these components, with this one at `place`."""
        return str

    @classmethod
    def taken_from(cls, owner: "Component") -> Self:
        """One with the values of the owner's fields of the same names, unchecked: a preset's part, for instance."""
        taken = object.__new__(cls)
        taken.__dict__.update({name: owner.__dict__.get(name, default) for name, default in _defaults(cls).items()})
        return taken

    def parameters(self) -> dict[str, Parameter]:
        declared = _declared(type(self))
        for component, naming in named(self.components()) if self.holds else ():
            declared = declared | {naming(name): one for name, one in component.parameters().items()}
        return declared

    def values(self) -> dict[str, Value]:
        """Every parameter by name, None where it is left out."""
        found = {name: getattr(self, name) for name in _declared(type(self))}
        for component, naming in named(self.components()) if self.holds else ():
            found |= {naming(name): value for name, value in component.values().items()}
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
        for component in changed.components():
            component.validate()
        return changed

    def filled(self, values: Mapping[str, Value]) -> Self:
        """A copy with other field values, unchecked: for trial points and hot paths."""
        copy = object.__new__(type(self))
        fields = copy.__dict__
        fields.update(self.__dict__)
        for name in values:
            if name in fields:
                fields[name] = np.float64(value) if type(value := values[name]) is float else value
        for field in self.holds:
            if fields[field]:
                fields[field] = tuple(
                    one.filled({name: values[naming(name)] for name in one.parameters() if naming(name) in values})
                    for one, naming in named(fields[field])
                )
        return copy

    def numeric(self) -> Self:
        """A copy in which `Known` is its value, `Free` its start, and `Tied` the number of the other."""
        return self.filled(numbers_of(self.values(), self.parameters()))

    def needs(self, channels: Collection[str]) -> list[str]:
        """The parameters that must have a value to predict these channels (none given: to simulate).

        A fit estimates those of them that are left out.
        """
        own = [name for name, declared in _declared(type(self)).items() if not declared.optional]
        return own + [naming(name) for one, naming in named(self.components()) for name in one.needs(channels)]

    def derived(self) -> dict[str, Array]:
        """Quantities that follow from the parameters; a fit reports them with propagated errors."""
        return {}


class Model(Component):
    """A differential equation with named parameters and observables.

    A subclass declares fields with `rbfit.parameter` and defines `initial_state`, `vector_field` and `observe`.
    Every other method has a default. It may also define `starts(time, channels)`, to yield its own `rbfit.Start`s.
    """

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
        """Whether `closed_form` holds. It may depend on which parameters are present, not on their values.

        A closed form solves the equations of the class that defines it, so it does not pass to one that changes them.
        """
        kind = type(self)
        changed = superseded(kind, "closed_form", "initial_state", "vector_field", "dynamics")
        return kind.closed_form is not Model.closed_form and not changed

    def closed_form(self, t: Array) -> Array:
        """The state at one time, without a solver."""
        raise NotImplementedError

    def state_scale(self) -> Array:
        """The typical size of each state component, to which the solver's tolerance refers."""
        size = jnp.abs(jnp.asarray(self.initial_state(), float))
        return jnp.maximum(size, 1e-3 * jnp.where(size.max() > 0, size.max(), 1.0))

    def frequency(self) -> Array | float:
        """The fastest oscillation in rad/s, roughly; zero if there is none.

        It caps the step, and tells how finely the motion must be sampled.
        """
        return 0.0

    def next_break(self, t: Array) -> Array | float:
        """The first time after t at which an input changes its course. The solver ends a step there."""
        return np.inf

    def is_stiff(self) -> bool | Array:
        """Whether these values call for an implicit solver. The answer may be traced."""
        return False

    def slow_form(self) -> str:
        """What to use instead when the record spans too many turns to integrate."""
        return "Use a shorter span of time."

    def unit_of(self, name: str) -> str:
        for component, naming in ((self, str), *named(self.components())):
            for own, unit in {**component.units, **_declared_units(type(component))}.items():
                if naming(own) == name:
                    return unit
        return ""

    def observables(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of everything that `observe` returns."""
        shapes = eqx.filter_eval_shape(lambda m: m.observe(jnp.zeros(()), jnp.asarray(m.initial_state(), float)), self)
        return {name: value.shape for name, value in shapes.items()}
