"""Several loss processes at once."""

from collections.abc import Collection
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from rbfit.errors import InputError
from rbfit.models.drift.laws import DriftLaw
from rbfit.models.integration.solve import integrate
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.smooth import safe_sqrt

TERMS = ("viscous", "hysteretic", "harmonic", "sink")
RATES = tuple(f"rate_{term}" for term in TERMS)


class Superposed(DriftLaw):
    """A sum of drift laws: dν/dt = Σ kⱼ sᵃ cᵇ, all kⱼ of one sign, with each term's share of the dissipated energy.

    Since s c = s c³ + s³ c, the energy sink is equal parts of the viscous and the harmonic term, and no angle history
    can tell all three apart. So a fit estimates `rate_sink` only if it is freed.
    """

    name = "superposed"
    equation: ClassVar[str] = (
        "dν/dt = rate_viscous · s c³ + rate_hysteretic · s c² + rate_harmonic · s³c + rate_sink · s c\n"
        "s and c are the sine and the cosine of the nutation angle ν"
    )

    rate_viscous: Value = parameter(
        "1/s", "s c^3: viscous loss at the nutation frequency", optional=True, role="damping"
    )
    rate_hysteretic: Value = parameter("1/s", "s c^2: frequency-independent loss there", optional=True, role="damping")
    rate_harmonic: Value = parameter(
        "1/s", "s^3 c: viscous loss at twice that frequency", optional=True, role="damping"
    )
    rate_sink: Value = parameter("1/s", "s c: the energy sink", optional=True, role="damping")
    # The span over which `derived` takes the shares: that of the fitted record.
    duration: Value = eqx.field(default=None, kw_only=True)

    def validate(self) -> None:
        super().validate()
        rates = [found[0] for name in RATES if (found := self.concrete(name))]
        if rates and min(rates) < 0 < max(rates):
            raise InputError(
                "every term drains energy, so the rates must all have one sign: plus if A > C, else minus."
            )

    def needs(self, channels: Collection[str]) -> list[str]:
        if channels:
            return [*super().needs(channels), *RATES[:3]]
        return super().needs(channels) + ([] if self._terms() else ["rate_viscous"])

    def _terms(self) -> list[str]:
        return [term for term in TERMS if getattr(self, f"rate_{term}") is not None]

    def _growths(self, t: Array, cos_squared: Array) -> Array:
        """Under spin-down a viscous term goes with H⁴, a hysteretic one with H³, and the sink with H²."""
        shapes = {
            "viscous": (cos_squared, 4),
            "hysteretic": (safe_sqrt(cos_squared), 3),
            "harmonic": (1 - cos_squared, 4),
            "sink": (1.0, 2),
        }
        return jnp.array(
            [
                getattr(self, f"rate_{term}") * shapes[term][0] * self.spin_down(t, shapes[term][1])
                for term in self._terms()
            ]
        )

    def growth(self, t: Array, cos_squared: Array) -> Array:
        return self._growths(t, cos_squared).sum()

    def initial_state(self) -> Array:
        """ln(tan ν / tan ν₀), then the energy that each term has taken, in units of H₀² (A−C) / (AC)."""
        return jnp.zeros(1 + len(self._terms()))

    def state_scale(self) -> Array:
        return jnp.ones(1 + len(self._terms()))

    def vector_field(self, t: Array, y: Array) -> Array:
        s, c = self.sine_and_cosine(y)
        cos_squared = c * c / (s * s + c * c)
        growths = self._growths(t, cos_squared)
        return jnp.append(growths.sum(), growths * cos_squared * (1 - cos_squared) * self.spin_down(t, 2))

    def _shares(self, t: Array, y: Array) -> dict[str, Array]:
        """Before any energy is lost, the shares are those of the power."""
        taken = jnp.where(y[1:].sum() == 0, self._growths(t, jnp.cos(self.nu0) ** 2), y[1:])
        shares = taken / jnp.where(taken.sum() == 0, 1.0, taken.sum())
        return {f"share_{term}": share for term, share in zip(self._terms(), shares, strict=True)}

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        return super().observe(t, y) | self._shares(t, y)

    def derived(self) -> dict[str, Array]:
        found = super().derived()
        if self._terms() != ["harmonic"]:  # which alone leaves a small angle as it is
            found = {"time_constant": 1 / jnp.abs(self.growth(jnp.zeros(()), jnp.ones(())))} | found
        if self.duration is None:
            return found
        end = jnp.atleast_1d(self.duration)
        return self._shares(end[0], integrate(self, end, 1, 1e-9, "explicit").states[0]) | found
