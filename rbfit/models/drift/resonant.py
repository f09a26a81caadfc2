"""Rimrott's law with a part that resonates at the nutation frequency."""

from collections.abc import Collection, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Start
from rbfit.models.drift.laws import BODY, ViscousLaw
from rbfit.models.drift.starts import acute_tangent, body_start, first_angle, measured_angle, weighted_line
from rbfit.models.parameters import Value, parameter

_DETUNINGS = np.concatenate([[0.3, 0.6, 0.8, 0.9], np.geomspace(1.0, 8.0, 40)])
_DAMPING_RATIOS = np.geomspace(0.02, 2.0, 9)
_MOST_SAMPLES = 400


class Resonant(ViscousLaw):
    """Rimrott's law times a resonance: dν/dt = k s c³ / ((1−r²)² + (2ζr)²).

    r = `detuning` · cos ν is the nutation frequency over the part's own, `omega_n`. With A, C and H given, a fit
    estimates `omega_n`; without them, `detuning`.
    """

    name = "resonant"

    zeta: Value = parameter("", "damping ratio of the resonating part", positive=True)
    detuning: Value = parameter("", "nutation frequency at 0 degrees over omega_n", positive=True, optional=True)
    omega_n: Value = parameter("rad/s", "natural frequency, in place of detuning", positive=True, optional=True)

    def validate(self) -> None:
        super().validate()
        if self.detuning is not None and self.omega_n is not None:
            raise InputError("detuning follows from omega_n, A, C and H; give detuning or omega_n, not both.")

    def needs(self, channels: Collection[str]) -> list[str]:
        by_frequency = self.omega_n is not None or (self.detuning is None and self.has_body())
        return super().needs(channels) + (["omega_n", *BODY] if by_frequency else ["detuning"])

    def nutation_frequency(self) -> Array:
        """At ν = 0, as the body sees it."""
        return jnp.abs(self.A - self.C) * self.H / (self.A * self.C)

    def first_detuning(self) -> Array:
        return self.detuning if self.omega_n is None else self.nutation_frequency() / self.omega_n

    def growth(self, t: Array, cos_squared: Array) -> Array:
        r_squared = self.first_detuning() ** 2 * self.spin_down(t, 2) * cos_squared
        response = 1 / ((1 - r_squared) ** 2 + 4 * self.zeta**2 * r_squared)
        return self.drift_rate() * self.spin_down(t, 4) * cos_squared * response

    def deformation(self, H: Array, s: Array, c: Array) -> dict[str, Array]:
        """Amplified so that the power is still Y²/β."""
        r_squared = (self.first_detuning() * H / self.H * c) ** 2
        gain = ((1 - r_squared) ** 2 + 4 * self.zeta**2 * r_squared) ** -0.5
        return {"deformation": super().deformation(H, s, c)["deformation"] * gain}

    def derived(self) -> dict[str, Array]:
        found = super().derived() | {"detuning": self.first_detuning()}
        if self.has_body():
            found["omega_n"] = self.nutation_frequency() / self.first_detuning()
        return found

    def rivals(self, free: Collection[str]) -> list[dict[str, Any]]:
        return [] if self.omega_n is not None else super().rivals(free)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if {"zeta", "detuning", "omega_n"} & set(undetermined):
            return "The record shows no passage through resonance. Set zeta and omega_n, or fit rimrott."
        return super().remedy(undetermined, channels)

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        """The law integrates to a straight line in time; try a grid of resonances for the straightest."""
        angle = measured_angle(self, channels)
        rows = np.flatnonzero(np.isfinite(angle))
        rows = rows[:: 1 + len(rows) // _MOST_SAMPLES]
        tangent, _ = acute_tangent(angle[rows])
        cos_squared = 1 / (1 + tangent**2)
        detunings, zetas = np.meshgrid(_DETUNINGS, _DAMPING_RATIOS if self.zeta is None else self.zeta)
        detunings, zetas = detunings.ravel(), zetas.ravel()
        second, fourth = ((4 * zetas**2 - 2) * detunings**2)[:, None], detunings[:, None] ** 4
        line = (1 + second) * np.log(tangent) + tangent**2 / 2 + fourth * np.log(tangent**2 * cos_squared) / 2
        weight = (tangent * cos_squared**2 / (1 + second * cos_squared + fourth * cos_squared**2)) ** 2
        intercepts, rates = weighted_line(time[rows], line, weight)
        miss = np.sum(weight * (line - intercepts[:, None] - rates[:, None] * time[rows]) ** 2, axis=1)
        order = np.argsort(miss)
        for chosen in (order[:4], order[4:60:8]):
            family = []
            for index in chosen:
                values = body_start(self, time, channels, first_angle(angle), rates[index])
                nutation = abs(1 / values["C"] - 1 / values["A"]) * values["H"]
                if self.omega_n is not None and self.H is None:
                    values["H"] *= self.omega_n * detunings[index] / nutation
                resonance = {"zeta": zetas[index], "detuning": detunings[index], "omega_n": nutation / detunings[index]}
                family.append(Start(values | resonance))
            yield family
