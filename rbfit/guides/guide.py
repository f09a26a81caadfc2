"""What a fit needs to know of a model beside its equations: where to start, what the data cannot show, what to say.

Each folder here mirrors one of `models/`, and lists its `GUIDES`. `guide_for` finds the one for the model's class or
its nearest base; `Guide` itself serves any other model.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from rbfit.guides.default_starts import default_starts
from rbfit.guides.terms import LeftOut
from rbfit.models.base import Channels, Gauge, Model, Start
from rbfit.models.surroundings import surrounded
from rbfit.orbit.orbit import SURROUNDINGS
from rbfit.telemetry import Telemetry

M = TypeVar("M", bound=Model)


class Stretch(NamedTuple):
    """Consecutive samples of one record, as the compiled program holds them. Time is the first axis of each array."""

    time: Array
    states: Array
    measured: dict[str, Array]  # by channel, as sample × column; zero where a value is missing
    weights: dict[str, Array]  # one over the noise, in the same shape; zero where a value is missing or is padding
    passes: Array  # each sample's pass, counted from zero within the stretch


class Unseen(NamedTuple):
    """What a record's sensors cannot show by their nature, and nobody expects of them."""

    nuisance: frozenset[str] = frozenset()  # quantities that may stay undetermined, or ambiguous, without a flag
    signs: frozenset[str] = frozenset()  # those of them in which another size is another solution after all
    notes: tuple[str, ...] = ()  # the same in words


class Guide(Generic[M]):
    """The defaults, which suit a user's own model."""

    # The widest error bar that still says something, for derived quantities that have one.
    spans: ClassVar[Mapping[str, float]] = {}
    # Derived quantities such as reciprocals and roots, whose error bar says nothing once it reaches zero.
    positive_quantities: ClassVar[frozenset[str]] = frozenset({"time_constant"})
    # Parameters that only carry what a derived quantity reports in a better form.
    internal: ClassVar[frozenset[str]] = frozenset()
    # Parameters that a fit takes from its record beforehand, and then treats as known.
    settled: ClassVar[frozenset[str]] = frozenset()
    # Quantities that only a varying signal can show: a constant one leaves them undetermined.
    from_variation: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, model: M) -> None:
        self.model = model
        if (own := getattr(model, "starts", None)) is not None:  # a user's model brings its own
            vars(self).update(starts=own, first_starts=lambda time, channels: None)

    @property
    def fits(self) -> frozenset[str] | None:
        """The channels that the model can be fitted to. None: whatever `observe` returns."""
        return None

    def fitted_channels(self, channels: Collection[str]) -> frozenset[str] | None:
        """Those of `fits` that count in a record with these channels."""
        return self.fits

    def by_rates(self, channels: Collection[str]) -> bool:
        """Whether the model follows only the polhodes of these channels' rates, and takes their phases as read."""
        return False

    def by_balance(self, channels: Channels) -> bool:
        """Whether the model is a rigid craft with these wheel speeds, which its momentum alone describes."""
        return False

    def relative_noise(self, time: np.ndarray, channels: Channels) -> Mapping[str, np.ndarray] | None:
        """By channel, a factor on each sample's noise, where that is uneven and no sigmas are given."""
        return None

    def in_orbit(self, record: Telemetry) -> M:
        """The model with what it takes from the record's orbit. That comes before `for_record`."""
        return with_orbit_of(record, self.model, np.ptp(record.time))

    def for_record(self, time: np.ndarray, channels: Channels) -> M:
        """The model as it applies to one record: with its known inputs attached, for instance."""
        return self.model

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        """The scale that these channels cannot fix, if there is one."""
        return None

    def starts(self, time: np.ndarray, channels: Channels) -> Iterable[Start | list[Start]]:
        """Starts for a fit, best first; a list is screened for its best member.

        Known parameters are numbers here and unknown ones None. Time begins at zero, and NaN marks a missing value.
        The fit takes further starts only while its residuals still show structure.
        """
        return default_starts(self.model, time, channels, self.fits)

    def aliases(self, time: np.ndarray, channels: Channels) -> Iterable[Start | list[Start]]:
        """A start for each count of the wobbles between samples, if these are sparse. A fit follows them all."""
        return ()

    def least_starts(self, time: np.ndarray, channels: Channels) -> int:
        """How many starts a fit tries in any case, since quite different ones may explain the record."""
        return 1

    def unseen(self, time: np.ndarray, channels: Channels) -> Unseen:
        return Unseen()

    def first_starts(self, time: np.ndarray, channels: Channels) -> Mapping[str, np.ndarray | float] | None:
        """The first of `starts` for many records at once, where that is cheap and good for a whole record.

        Each array has a first axis of records, padded with NaN values at each record's last time.
        """
        return None

    def pooled_starts(self, records: Sequence[tuple[np.ndarray, Channels]]) -> list[dict[str, Any]] | None:
        """Start values for each record of a joint fit, from all together, where none alone would give good ones."""
        return None

    def expected(self, stretch: Stretch) -> Mapping[str, Array]:
        """What the fitted channels should read at each sample. A stretch holds whole passes, or a part of one."""
        return jax.vmap(self.model.observe)(stretch.time, stretch.states)

    def critical_combination(self) -> Array | None:
        """A smooth function of the parameters to which the motion is far more sensitive than to anything else.

        A fit bends each step so that this changes only as the step's linear model expects.
        """
        return None

    def alternatives(self, free: Collection[str]) -> list[dict[str, Any]]:
        """Other values of the free parameters that are known to give (nearly) the same motion as these."""
        return []

    def renumbered(self, free: Collection[str]) -> dict[str, Any] | None:
        """Values that describe this very model in the way in which it should be reported, if these do not."""
        return None

    def tumbling_inertia(self) -> np.ndarray | None:
        """The inertia tensor, if the state is the body rates alone. A fit can then allow for an unknown torque."""
        return None

    def contenders(self, channels: Collection[str]) -> dict[str, M]:
        """The forms of this model that a comparison tries unasked, by label. None if too little is known for it."""
        return {self.model.label: self.model}

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        """What would determine these quantities."""
        return "Set one of them to a known value, give it a prior, or add a longer record or another channel."

    def left_out(self, varied: Collection[str], channels: Collection[str], spin: float, span: float) -> LeftOut:
        """The terms for which to test a fit of body rates that reach `spin` and last for `span` seconds."""
        return LeftOut()

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        """Warnings, as (code, message), where these fitted values point to a mistake in the input."""
        return []


def with_orbit_of(record: Telemetry, model: M, span: float) -> M:
    """For so many seconds from the record's first sample."""
    if record.orbit is None:
        return model
    return surrounded(model, record.orbit, record.source.clock.dates(record.time[:1])[0], span)


def applied(model: Model, record: Telemetry) -> Model:
    """The model as it applies to a record: with the record's orbit, its inputs and its sensors."""
    channels = record.channels
    if record.orbit is not None:
        model = guide_for(model).in_orbit(record)
        channels = {name: values for name, values in channels.items() if name not in SURROUNDINGS}
    found: Model = guide_for(model).for_record(record.time - record.time[0], channels)
    return found


def guide_for(model: Model) -> Guide[Any]:
    return _guide_class(type(model))(model)


@cache
def _guide_class(kind: type) -> type[Guide[Any]]:
    """A folder of guides is imported only once one of its models is met."""
    for base in (one for one in kind.__mro__ if one.__module__.startswith("rbfit.models.")):
        folder = f"rbfit.guides.{base.__module__.split('.')[2]}"
        guides: dict[type, type[Guide[Any]]] = import_module(folder).GUIDES if find_spec(folder) else {}
        if base in guides:
            return guides[base]
    return Guide


guide_for.dispatch = _guide_class  # type: ignore[attr-defined]  # so that a compiled program is named after its guide
