"""The guide of the averaged body."""

from collections.abc import Collection, Iterator

import numpy as np

from rbfit.errors import InputError
from rbfit.models.base import Channels, Gauge, Start
from rbfit.models.dissipation import MOMENTS, both_laws, loss_start
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.starts import first_angle, line_start
from rbfit.models.guide import Guide
from rbfit.models.parameters import Value

_ASYMMETRIES = (0.002, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5)


class AveragedGuide(Guide[AveragedBody]):
    fits = frozenset({"nutation", "energy"})

    spans = {"asymmetry": 0.5}

    def contenders(self, channels: Collection[str]) -> dict[str, AveragedBody]:
        return both_laws(self.model)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        """With nothing known of the body, an angle history shows a rate and the asymmetry, and those are reported."""
        if "energy" in channels or any(getattr(self.model, name) is not None for name in (*MOMENTS, "H", "w0")):
            return None
        if self.model.concrete("gamma") or self.model.concrete("beta"):
            return None
        return Gauge({"I1": 1.0, "H": 1.0}, frozenset({*MOMENTS, "H", "gamma", "beta"}))

    def rivals(self, free: Collection[str]) -> list[dict[str, Value]]:
        """The angle shows how far apart I1 and I2 are, but hardly which is the larger."""
        unknown = set(free) & set(MOMENTS)
        if unknown not in ({"I1"}, {"I2"}):
            return []
        name, other = ("I1", self.model.I2) if "I1" in unknown else ("I2", self.model.I1)
        own_gap, other_gap = 1 / getattr(self.model, name) - 1 / self.model.I3, 1 / other - 1 / self.model.I3
        mirrored = 1 / self.model.I3 + other_gap**2 / own_gap if own_gap else 0.0
        if mirrored <= 0:
            return []
        law = "gamma" if self.model.beta is None else "beta"
        rival = self.model.filled({name: 1 / mirrored})
        if law not in free or not (rate := float(rival.derived()["rate"])):
            return [{name: 1 / mirrored}]
        return [{name: 1 / mirrored, law: getattr(self.model, law) * abs(float(self.model.derived()["rate"]) / rate)}]

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        return "An angle history shows only the drift rate and the asymmetry. Set the moments and H."

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        if "nutation" not in channels:
            raise InputError("averaged needs a nutation angle; name its column with --column nutation=HEADER.")
        angle = channels["nutation"]
        # Beyond the separatrix the angle no longer follows an axisymmetric law, so also try the early part alone.
        parts = [slice(None), *(slice(max(3, len(time) // share)) for share in (2, 5))]
        power = 1 if self.model.beta is None else 3
        rates = [
            next(line_start(self.model, time[p], {"nutation": angle[p]}, power))[1]
            for p in parts
            if np.isfinite(angle[p]).any()
        ]
        nu0 = first_angle(angle)
        for scatter in ((1.0,), (0.7, 1.4)):
            yield [
                self._start(nu0, rate * factor, asymmetry)
                for rate in rates
                for factor in scatter
                for asymmetry in _ASYMMETRIES
            ]

    def _start(self, nu0: float, rate: float, asymmetry: float) -> Start:
        shape = np.array([1.0, 1.0, 2.0 if rate > 0 else 0.7])  # inverse moments
        shape[1] += asymmetry * (shape[2] - 1)
        known = np.array([getattr(self.model, name) or np.nan for name in MOMENTS])
        given = np.isfinite(known)
        moments = np.where(given, known, (np.mean((known * shape)[given]) if given.any() else 1.0) / shape)
        momentum = self.model.H or (
            moments[2] if self.model.w0 is None else float(np.linalg.norm(moments * self.model.w0))
        )
        w0 = momentum * np.array([np.sin(nu0), 0.0, np.cos(nu0)]) / moments
        values = {"nu0": nu0, "H": momentum, "w0": w0, "drag": 0.0} | loss_start(moments, momentum, rate)
        return Start(dict(zip(MOMENTS, moments, strict=True)) | values)
