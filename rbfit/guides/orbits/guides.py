"""What a fit needs to know of a point mass."""

from collections.abc import Collection, Iterator
from typing import TypeVar

import numpy as np

from rbfit.guides.guide import Guide
from rbfit.guides.orbits.starts import isoelastic_starts, kepler_starts
from rbfit.models.base import Channels, Start
from rbfit.models.orbits.point_mass import Isoelastic, Kepler, PointMass

P = TypeVar("P", bound=PointMass)


class PointMassGuide(Guide[P]):
    @property
    def fits(self) -> frozenset[str]:
        return frozenset({"position", "velocity"})

    def contenders(self, channels: Collection[str]) -> dict[str, P]:
        return super().contenders(channels) if "position" in channels else {}

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        return "The force shows only in the bend of the path. Use a longer arc, or set the force's constant."


class KeplerGuide(PointMassGuide[Kepler]):
    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        return kepler_starts(self.model.mu, time, channels)


class IsoelasticGuide(PointMassGuide[Isoelastic]):
    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        return isoelastic_starts(self.model.omega0, time, channels)
