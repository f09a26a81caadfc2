"""What a fit needs to know of the tops."""

from collections.abc import Collection, Iterator

import numpy as np

from rbfit.guides.bodies.starts.rates import measured_rates
from rbfit.guides.guide import Guide
from rbfit.guides.tops.starts import nodding_starts
from rbfit.models.base import Channels, Gauge, Start
from rbfit.models.parameters import Value
from rbfit.models.tops.heavy import SPIN, WEIGHT, HeavyTop
from rbfit.models.tops.nodding import Nodding
from rbfit.models.tops.symmetric import SymmetricTop
from rbfit.numerics import rotations
from rbfit.numerics.spectrum import frequencies


class SymmetricTopGuide(Guide[SymmetricTop]):
    spans = {"inertia_ratio": 0.4}
    from_variation = frozenset({"A", "C", "inertia_ratio", "precession_rate", "relative_spin_rate"})

    @property
    def fits(self) -> frozenset[str]:
        return frozenset({"rates", "quaternion"})

    def _has_no_moment(self) -> bool:
        return self.model.A is None and self.model.C is None

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        return Gauge({"A": 1.0}, frozenset({"A", "C"})) if self._has_no_moment() else None

    def contenders(self, channels: Collection[str]) -> dict[str, SymmetricTop]:
        return {} if self._has_no_moment() else super().contenders(channels)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        return "Inertia shows only in wobble. Use a record that covers more of a wobble period, or set A and C."

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        """ω₂ + iω₁ turns at the constant rate Ω, in one sense or the other."""
        top = self.model
        at, rates = measured_rates(time, channels)
        spin, wobble = float(rates[:, 2].mean()), rates[:, 1] + 1j * rates[:, 0]
        turns = [sense * rate for rate in frequencies(at, rates[:, :2], mean=False) for sense in (1, -1)]
        if top.A is not None and top.C is not None:
            turns = [spin * (1 - top.C / top.A)]
        attitude0 = np.zeros(3)
        if "quaternion" in channels:
            attitudes = channels["quaternion"]
            attitude0 = rotations.rotation_vectors(attitudes[np.isfinite(attitudes).all(axis=1).argmax()])
        amplitudes = [np.mean(wobble * np.exp(-1j * turn * at)) for turn in turns]
        for amplitude, turn in sorted(zip(amplitudes, turns, strict=True), key=lambda pair: -abs(pair[0]))[:4]:
            ratio = float(np.clip(1 - turn / spin, 0.01, 3.0)) if spin else 1.0
            A = top.A or (top.C / ratio if top.C else 1.0)
            values = {"A": A, "C": A * ratio, "w0": np.array([amplitude.imag, amplitude.real, spin])}
            # An attitude also accumulates the error of the spin, so it is followed in stages.
            horizon = 6 / (abs(spin) + abs(amplitude) + 1e-300) if "quaternion" in channels else np.inf
            yield Start(values | {"attitude0": attitude0}, horizon)


class HeavyTopGuide(Guide[HeavyTop]):
    from_variation = frozenset({*WEIGHT, *SPIN, "pendulum_frequency", "gyroscopic_frequency", "nutation_period"})
    positive_quantities = frozenset({"pendulum_frequency", "nutation_period"})

    @property
    def fits(self) -> frozenset[str]:
        return frozenset({"tilt", "precession_rate", "spin_rate"})

    def contenders(self, channels: Collection[str]) -> dict[str, HeavyTop]:
        return super().contenders(channels) if "tilt" in channels else {}

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        spin_rate = self.model.spin_rate0
        if spin_rate is None and "spin_rate" in channels and np.isfinite(channels["spin_rate"]).any():
            spin_rate = float(np.nanmean(channels["spin_rate"]))
        top = self.model.filled({"spin_rate0": spin_rate})
        weighed = top.pendulum_frequency is not None or all(getattr(top, name) is not None for name in WEIGHT)
        spun = top.gyroscopic_frequency is not None or all(getattr(top, name) is not None for name in SPIN)
        known = Nodding(
            top.weight() if weighed else None, top.spin() if spun else None, None, None, top.precession_rate0
        )
        for family in nodding_starts(known, np.sign(spin_rate or 0.0), time, channels):
            yield [Start(_values_of(nodding, top), horizon) for nodding, horizon in family]

    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        """The tilt is the same with p_φ and p_ψ exchanged."""
        motion = self.model.nodding()
        if "precession_rate0" not in free or np.sin(motion.tilt) < 1e-6:
            return []
        values = _values_of(motion.exchanged(), self.model.filled(dict.fromkeys(free)))
        return [{name: value for name, value in values.items() if name in free}]

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        return (
            "A small nutation shows little more than its period and depth. Set A, mass and length, set "
            "precession_rate0=0 for a top released from rest, or add a precession-rate column."
        )


def _values_of(motion: Nodding, known: HeavyTop) -> dict[str, Value]:
    """Every form of the parameters for this motion, agreeing with those that are known."""
    weight, spin, g = max(motion.weight, 1e-30), motion.spin or 1e-30, known.gravity()
    A = known.A or (known.C or 0) * abs((known.spin_rate0 or 0) / spin)
    A = A or (known.mass or 1.0) * g * (known.length or g / weight / 2) / weight
    C = known.C or (A * abs(spin / known.spin_rate0) if known.spin_rate0 else A)
    mass = known.mass or A * weight / (g * (known.length or g / weight / 2))
    return {
        "A": A,
        "C": C,
        "mass": mass,
        "length": A * weight / (g * mass),
        "g": g,
        "spin_rate0": known.spin_rate0 or A * spin / C,
        "pendulum_frequency": np.sqrt(weight),
        "gyroscopic_frequency": spin,
        "tilt0": motion.tilt,
        "tilt_rate0": motion.tilt_rate,
        "precession_rate0": motion.precession_rate,
    }
