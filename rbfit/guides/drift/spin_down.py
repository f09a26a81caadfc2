"""The guide of a spin rate alone."""

from collections.abc import Collection, Iterator

import numpy as np

from rbfit.guides.drift.starts import weighted_line
from rbfit.guides.guide import Guide
from rbfit.models.base import Channels, Start
from rbfit.models.drift.spin_down import SpinDown


class SpinDownGuide(Guide[SpinDown]):
    fits = frozenset({"spin_rate", "total_rate"})

    def fitted_channels(self, channels: Collection[str]) -> frozenset[str]:
        return frozenset({"total_rate" if "total_rate" in channels and "spin_rate" not in channels else "spin_rate"})

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        (name,) = self.fitted_channels(channels)
        time, spin = time[present := np.isfinite(channels[name])], channels[name][present]
        if spin.any():
            level, slope = weighted_line(time, np.log(np.maximum(np.abs(spin), 1e-300)), spin**2)
            yield Start({"spin_rate0": np.copysign(np.exp(np.minimum(level, 50.0)), spin.sum()), "drag": -slope})
        yield Start({"spin_rate0": np.median(spin), "drag": 0.0})

    def contenders(self, channels: Collection[str]) -> dict[str, SpinDown]:
        """Beside a nutation angle it would be compared on less data than the others."""
        return {} if "nutation" in channels else super().contenders(channels)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        return "Use a record over which the spin changes by much more than its noise."
