"""What a fit estimates, from the model as it applies to each record and from the channels that they hold."""

from collections.abc import Collection, Hashable, Sequence

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.problem.coordinates import Coordinates
from rbfit.fitting.problem.layout import FittedChannel, Fixed, tied
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.models.integration.solve import Method
from rbfit.models.parameters import Free, Known, Value, ties_of
from rbfit.telemetry import Telemetry

_UNKNOWN = Free()
_MOST_REMEMBERED = 64
_LARGEST_KEY = 64  # numbers in one leaf


class Unknowns:
    """All of a problem that does not depend on the measured numbers."""

    def __init__(self, models: Sequence[Model], records: Sequence[Telemetry], apart: Collection[str] = ()) -> None:
        """The parameters that are `apart` have a value for each record, as those of the initial state do."""
        # What one record has freed, for what its data show, is free in all.
        freed = {name: value for one in models[1:] for name, value in one.values().items() if isinstance(value, Free)}
        first = models[0].filled(
            {name: freed[name] for name, v in models[0].values().items() if v is None and name in freed}
        )
        self.guide = guide_for(first)
        self.channels = _fitted_channels(models, records)
        self.channel_names = [channel.name for channel in self.channels]
        self.gauge = self.guide.gauge(self.channel_names)
        self.declared, values = first.parameters(), first.values()
        self.ties = tuple(ties_of(values, self.declared).items())
        fixed = self.gauge.fixed if self.gauge else {}
        needed = {*first.needs(self.channel_names), *(other for _, other in self.ties)}
        varied = {
            name: value or _UNKNOWN
            for name, value in values.items()
            if isinstance(value, Free | Known) or (value is None and name in needed and name not in fixed)
        }
        if not any(isinstance(value, Free) for value in varied.values()):
            raise InputError(f"every parameter of {first.label} is set, so there is nothing to fit. Leave one out.")
        self.coordinates = Coordinates(self.declared, varied, len(records), apart)
        self.scalars = self._scalars()
        self.roles = np.array([self.declared[owner].role for owner in self.coordinates.owners])
        # Each record's model, with None in place of what is estimated.
        self.templates = [one.filled(dict.fromkeys([*varied, *dict(self.ties)]) | fixed) for one in models]

        flattened = [jax.tree.flatten(template) for template in _with_equal_tables(self.templates)]
        forms = [(structure, tuple(map(_form, leaves))) for leaves, structure in flattened]
        if any(form != forms[0] for form in forms[1:]):
            raise InputError("the records of a joint fit must have the same known inputs; fit these one by one.")
        self.structure, self.leaves = forms[0]
        self.constants = np.array(
            [np.concatenate([[], *map(np.ravel, filter(_is_number, leaves))]) for leaves, _ in flattened]
        )
        has_closed_form = self.model(dict.fromkeys(varied, 1.0)).has_closed_form()
        self.method: Method = "closed form" if has_closed_form else "explicit"

    def _scalars(self) -> dict[str, tuple[str, int]]:
        """By name, each scalar's parameter and coordinate. A tied one has the coordinate of its other."""
        coordinates = self.coordinates
        found = dict(
            zip(coordinates.names, zip(coordinates.owners, range(len(coordinates.names)), strict=True), strict=True)
        )
        for name, other in self.ties:
            found |= {
                name + scalar.removeprefix(other): (name, index)
                for scalar, (owner, index) in found.items()
                if owner == other
            }
        return found

    def model(self, values: dict[str, Value], record: int = 0) -> Model:
        return tied(self.templates[record].filled(values), self.ties)


_remembered: dict[Hashable, Unknowns] = {}


def unknowns_of(models: Sequence[Model], records: Sequence[Telemetry]) -> Unknowns:
    """Working them out takes as long as a drift fit, so those of a single record are remembered."""
    if len(records) > 1 or (key := likeness(models[0], records[0])) is None:
        return Unknowns(models, records)
    if (found := _remembered.get(key)) is None:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = Unknowns(models, records)
    return found


def likeness(model: Model, record: Telemetry) -> Hashable | None:
    """What is equal where the unknowns are the same. None for a model that holds a table."""
    leaves, structure = jax.tree.flatten(model)
    key: list[Hashable] = [structure, *((name, values.shape[1:]) for name, values in record.channels.items())]
    for leaf in leaves:
        if isinstance(leaf, np.ndarray | jax.Array) and leaf.size <= _LARGEST_KEY:
            key.append((leaf.shape, leaf.tobytes()))
        elif isinstance(leaf, Free | Known):
            key.append((type(leaf).__name__, *map(_by_value, vars(leaf).values())))
        elif isinstance(leaf, Hashable) and not isinstance(leaf, jax.Array):
            key.append((type(leaf), leaf))
        else:
            return None
    return tuple(key)


def _by_value(field: Value) -> Hashable:
    if isinstance(field, tuple | list):
        return tuple(map(_by_value, field))
    return None if field is None else np.asarray(field, float).tobytes()


def _is_number(leaf: object) -> bool:
    return isinstance(leaf, float | np.ndarray | np.floating | jax.Array)


def _form(leaf: np.ndarray) -> tuple[int, ...] | Fixed:
    return np.shape(leaf) if _is_number(leaf) else Fixed(leaf)  # type: ignore[arg-type]


def _fitted_channels(models: Sequence[Model], records: Sequence[Telemetry]) -> tuple[FittedChannel, ...]:
    """The channels of the records that the model predicts."""
    widths: dict[str, int] = {}
    for model, record in zip(models, records, strict=True):
        predicted = (
            guide_for(model).fitted_channels(record.channels) or guide_for(model).fits or _observed(model, record)
        )
        own = {name: values[0].size for name, values in record.channels.items() if name in predicted}
        if not own:
            raise InputError(
                f"{model.label} predicts {', '.join(sorted(predicted))}, but {record.name or 'the data'} has only "
                f"{', '.join(record.channels)}. Choose another model (--model), or name the column (--column)."
            )
        widths |= own
    return tuple(FittedChannel(*entry) for entry in sorted(widths.items()))


def _observed(model: Model, record: Telemetry) -> frozenset[str]:
    declared = model.parameters()
    shapes = model.filled({name: np.ones(declared[name].shape) for name in model.needs(())}).numeric().observables()
    for name in shapes.keys() & record.channels.keys():
        if np.prod(shapes[name]) != (width := record[name][0].size):
            raise InputError(
                f"{model.label} predicts {name} with shape {shapes[name]}, but the data has {width} columns."
            )
    return frozenset(shapes)


def _with_equal_tables(models: list[Model]) -> list[Model]:
    """Tables of inputs, whose last column may repeat, each padded to its longest among the records."""
    leaves, structures = zip(*map(jax.tree.flatten, models), strict=True)
    if len(set(structures)) > 1:
        return models
    widths = [max(np.shape(one)[1] if np.ndim(one) == 2 else 0 for one in same) for same in zip(*leaves, strict=True)]

    def padded(leaf: np.ndarray, width: int) -> np.ndarray:
        is_short = np.ndim(leaf) == 2 and leaf.shape[1] < width
        return np.pad(leaf, ((0, 0), (0, width - leaf.shape[1])), "edge") if is_short else leaf

    return [structures[0].unflatten(map(padded, own, widths)) for own in leaves]
