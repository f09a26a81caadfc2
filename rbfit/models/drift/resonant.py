"""Rimrott's law with a part that resonates at the nutation frequency."""

from collections.abc import Collection
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.errors import InputError
from rbfit.models.drift.laws import BODY, ViscousLaw
from rbfit.models.parameters import Value, parameter


class Resonant(ViscousLaw):
    """Rimrott's law times a resonance: dν/dt = k s c³ / ((1−r²)² + (2ζr)²).

    r = `detuning` · cos ν is the nutation frequency over the part's own, `omega_n`. With A, C and H given, a fit
    estimates `omega_n`; without them, `detuning`.
    """

    name = "resonant"
    equation: ClassVar[str] = (
        "dν/dt = rate · sin ν cos³ν / ((1 − r²)² + (2 · zeta · r)²),  r = detuning · cos ν\nν is the nutation angle"
    )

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
