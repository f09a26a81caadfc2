"""What the guides of all slow models share: raw rates, and the floor under a small angle."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from jax import Array

from rbfit.guides.drift.floor import floor_of, measured_mean, relative_scatter
from rbfit.guides.drift.rates.history import History, Shape, history, shape_of
from rbfit.guides.drift.rates.passes import typical_spin
from rbfit.guides.drift.rates.survey import LIKELY_BIAS, Survey, survey
from rbfit.guides.drift.rates.wobble import expected_rates
from rbfit.guides.guide import Guide, Stretch, guide_for
from rbfit.models.base import Channels, Start
from rbfit.models.drift.base import SlowModel
from rbfit.models.parameters import Free, Value, number_of
from rbfit.numerics.rotations import rotation_vector_of_matrix

Slow = TypeVar("Slow", bound=SlowModel)

_MOUNTING = 0.05  # rad by which a gyro that lacks an axis is taken to be out of line with the principal axes


class Outline(NamedTuple):
    """What a record of rates shows before any law is fitted to it."""

    shape: Shape
    history: History
    values: dict[str, Value]  # starts of H, drag, axes and bias


class SlowGuide(Guide[Slow]):
    spans: ClassVar[Mapping[str, float]] = {"asymmetry": 0.5, "ratio_min": 0.4, "ratio_mid": 0.4, "spin_axis": 0.4}
    internal = frozenset({"axes"})
    settled = frozenset({"gyro_noise", "azimuth0", "reference_spin"})
    # The channels that come before raw rates: a record that has one of them is not fitted by its rates.
    reduced: ClassVar[frozenset[str]]
    # Those of the values from `placed` that only say how the others are meant.
    conventions: ClassVar[tuple[str, ...]] = ()
    mirrored = False  # whether starts from rates take the survey's body the other way round

    @property
    def fits(self) -> frozenset[str]:
        return self.reduced | {"rates", "total_rate"}

    def fitted_channels(self, channels: Collection[str]) -> frozenset[str]:
        """The total rate needs the inertia, so beside another channel it counts only where that is known."""
        fitted = self.fits - {"rates"} if self.reduced & set(channels) else self.fits
        is_needless = "rates" in channels or (self.reduced & set(channels) and np.isnan(self.known_moments()).any())
        return fitted - {"total_rate"} if is_needless else fitted

    def by_rates(self, channels: Collection[str]) -> bool:
        return "rates" in channels and "rates" in self.fitted_channels(channels)

    def known_moments(self) -> np.ndarray:
        """About axes 1, 2 and 3; NaN where there is no number."""
        raise NotImplementedError

    def survey(self, time: np.ndarray, channels: Channels) -> Survey:
        known = self.known_moments()
        found = survey(time, channels["rates"], known if np.isfinite(known).all() else None)
        return found.mirrored() if self.mirrored else found

    def outline(self, time: np.ndarray, channels: Channels) -> Outline:
        found = self.survey(time, channels)
        if (bias := number_of(self.model.bias)) is not None:
            found = found._replace(bias=bias)
        shape = shape_of(found, self.known_moments())
        given = self.model.numeric().values()
        seen = history(time, found, shape)
        momentum, drag = seen.spin_down(given["drag"])
        if given["H"] is not None and np.isnan(self.known_moments()).all():
            shape = shape._replace(moments=shape.moments * given["H"] / momentum)
            seen, momentum = history(time, found, shape), given["H"]
        values = {
            "H": momentum,
            "drag": drag,
            "axes": rotation_vector_of_matrix(shape.axes),
            "bias": np.zeros(3) if found.bias is None else found.bias,
        }
        return Outline(shape, seen, values)

    def for_record(self, time: np.ndarray, channels: Channels) -> Slow:
        floor = floor_of(channels["nutation"]) if "nutation" in channels and self.model.noise_floor is None else None
        return self.model.filled({"noise_floor": Free(prior=(floor, floor / 2))}) if floor else self.model

    def for_passes(self, time: np.ndarray, channels: Channels) -> Slow:
        """The model as it applies to raw rates."""
        model, found = self.for_record(time, channels), self.survey(time, channels)
        changes: dict[str, Value] = {"gyro_noise": found.noise}
        if not np.isfinite(channels["rates"]).any(axis=0).all():
            changes["axes"] = Free(prior=(self.outline(time, channels).values["axes"], _MOUNTING))
        elif found.bias is None:
            changes["bias"] = Free(prior=(np.zeros(3), LIKELY_BIAS * typical_spin(found.rates)))
        else:
            changes["bias"] = Free()
        return model.filled({name: value for name, value in changes.items() if getattr(model, name) is None})

    def placed(self, moments: np.ndarray, momentum: float, lost: float) -> dict[str, Value]:
        """The initial values for a polhode on which this share of the range of energy is lost."""
        raise NotImplementedError

    def relative_noise(self, time: np.ndarray, channels: Channels) -> Mapping[str, np.ndarray]:
        floor = (
            floor_of(channels["nutation"]) if self.model.noise_floor is not None and "nutation" in channels else None
        )
        return {"nutation": relative_scatter(channels["nutation"], floor)} if floor else {}

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        floor = floor_of(channels["nutation"]) if "nutation" in channels else None
        noise = {"noise_floor": floor} if floor else {}
        for proposal in self.angle_starts(time, channels):
            if isinstance(proposal, Start):
                yield proposal._replace(values=noise | proposal.values)
            else:
                yield [start._replace(values=noise | start.values) for start in proposal]

    def rate_starts(self, time: np.ndarray, channels: Channels) -> Iterable[Start | list[Start]]:
        raise NotImplementedError

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterable[Start | list[Start]]:
        """Starts from the `reduced` channels."""
        return super().starts(time, channels)

    def expected(self, stretch: Stretch) -> Mapping[str, Array]:
        expected = dict(super().expected(stretch))
        if "rates" in stretch.measured:
            expected["rates"] = expected_rates(self.model, stretch)
        if self.model.noise_floor is not None:
            expected["nutation"] = measured_mean(expected["nutation"], self.model.noise_floor)
        return expected

    def rates_remedy(self, undetermined: Collection[str], moments: str) -> str:
        if set(undetermined) <= {"bias", "spin_axis"}:
            return "A bias looks like a tilted axis until the spin changes. Set bias, or use a longer record."
        if {"ratio_min", "ratio_mid", "spin_axis"} & set(undetermined):
            return (
                "The inertia shows in a wobble that all three axes follow, with several samples in each turn, or else "
                f"over a wide change of the nutation. Set {moments}, or add such passes."
            )
        return "Use a record over which the wobble grows or decays by much more than its noise."


def slow_guide(model: Slow, mirrored: bool = False) -> SlowGuide[Slow]:
    guide = guide_for(model)
    assert isinstance(guide, SlowGuide)
    guide.mirrored = mirrored
    return guide
