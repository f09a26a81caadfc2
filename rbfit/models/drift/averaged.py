"""The dissipative body averaged over its polhodes."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.dissipation import (
    beta_parameter,
    exponent_parameter,
    gamma_at,
    gamma_parameter,
    rate_per_gamma,
    reference_parameter,
    refuse_two_laws,
)
from rbfit.models.drift.base import SlowModel
from rbfit.models.drift.polhode import Averages, averages, frequency_on, place, shares
from rbfit.models.inertia import MOMENTS, refuse_impossible_moments
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.kernels import ascending, computed_once
from rbfit.numerics.quadrature import Route
from rbfit.numerics.smooth import at_least, decayed_time, safe_norm, safe_sqrt

# In ln(x / (1 − x)): beyond these, the body is on the separatrix or at a pole, to rounding.
_SEPARATRIX, _POLE = 30.0, -60.0


class AveragedBody(SlowModel):
    """The slow form of `DissipativeBody`: the energy alone, averaged over each polhode. Its cost ignores the spin rate.

    The nutation angle is the one with cos²ν = ⟨h₃²⟩/H², and the spin rate is H cos ν / I₃. The start is given as for
    the full model: `w0`, or `H` with the angle `nu0` at which h passes between axes 1 and 3. It fits an angle history,
    or raw body rates at any cadence.

    >>> import rbfit
    >>> craft = rbfit.AveragedBody(I1=30.0, I2=28.0, I3=17.0, H=21.0, nu0=0.1, gamma=1.5e-7)
    >>> round(float(rbfit.simulate(craft, 20 * 86400.0)["nutation"]), 2)
    1.03
    """

    name = "averaged"
    units: ClassVar[Mapping[str, str]] = {
        "nutation": "rad",
        "spin_rate": "rad/s",
        "total_rate": "rad/s",
        "energy": "J",
        "power": "W",
        "momentum": "N m s",
        "rate": "1/s",
        "time_constant": "s",
    }

    I1: Value = parameter("kg m^2", "principal moment about axis 1", positive=True, role="inertia")
    I2: Value = parameter("kg m^2", "principal moment about axis 2", positive=True, role="inertia")
    I3: Value = parameter("kg m^2", "principal moment about axis 3, the spin axis", positive=True, role="inertia")
    nu0: Value = parameter(
        "rad", "initial nutation angle", lower=0.0, upper=np.pi, initial=True, optional=True, span=0.5
    )
    azimuth0: Value = parameter("rad", "where h passes at nu0, from axis 1 towards axis 2", optional=True)
    H: Value = parameter("N m s", "initial angular momentum", positive=True, optional=True, role="momentum")
    w0: Value = parameter("rad/s", "initial body rates, in place of nu0 and H", size=3, initial=True, optional=True)
    gamma: Value = gamma_parameter()
    beta: Value = beta_parameter()
    spin_exponent: Value = exponent_parameter()
    reference_spin: Value = reference_parameter()
    drag: Value = parameter("1/s", "spin-down: H falls as exp(-drag t)", optional=True, role="braking")
    crossing_delay: Value = parameter(
        "s", "how much later than on average the body leaves the separatrix", optional=True, initial=True, start=0.0
    )
    # Its rates come from fits of another sensor, and so do any priors on I1 and I2, which then set no scale.
    without_gyro: bool = eqx.field(default=False, kw_only=True, static=True)

    def validate(self) -> None:
        refuse_two_laws(self)
        if self.w0 is not None and (self.nu0 is not None or self.H is not None):
            raise InputError("give the initial spin in one form: w0, or nu0 and H.")
        if (rates := self.concrete("w0")) and not np.any(rates[0]):
            raise InputError("a body at rest has no polhode to average over; give a w0 that is not zero.")
        if moments := self.concrete(*MOMENTS):
            refuse_impossible_moments(moments, "I1, I2 and I3")
            if min(moments) == max(moments):
                raise InputError("with three equal moments the body is a sphere and cannot drift; check I1, I2 and I3.")

    def needs(self, channels: Collection[str]) -> list[str]:
        names = [*MOMENTS, *(["nu0", "H"] if self.w0 is None else ["w0"]), "gamma" if self.beta is None else "beta"]
        return names + ["axes"] * ("rates" in channels) + ["drag"] * bool({"rates", "momentum"} & set(channels))

    @property
    def equation(self) -> str:  # type: ignore[override]
        law = "gamma" if self.beta is None else "beta · ω₃² / (I1 · I2)"
        law += " · (spin / reference_spin)^(spin_exponent − 2)" * (self.spin_exponent is not None)
        return (
            f"dT/dt = −⟨{law} · |h × ω|²⟩{'' if self.drag is None else ' − 2 · drag · T,  dH/dt = −drag · H'}\n"
            "T is the energy, h the angular momentum, ω the body rates, and ⟨ ⟩ the mean over one wobble"
        )

    def moments(self) -> Array:
        return jnp.array([self.I1, self.I2, self.I3])

    def initial_momentum(self) -> Array:
        return jnp.asarray(self.H) if self.w0 is None else safe_norm(self.moments() * self.w0)

    def upright(self) -> Array:
        return jnp.asarray(jnp.cos(self.nu0) if self.w0 is None else self.w0[2]) >= 0

    def polhode(self, t: Array, y: Array) -> tuple[Array, Array]:
        if self.crossing_delay is not None:
            y = y - jnp.where(place(self.moments(), y)[0], self.crossing_delay, 0.0) * self.vector_field(t, y)
        return self.initial_momentum() * self._spin_down(t), y

    def order(self) -> Array:
        """The axes from the smallest moment to the largest."""
        return ascending(self.moments())

    def _shares(self) -> tuple[Array, Array, Array]:
        return shares(self.moments())

    def averages_on(self, after: Array | bool, x: Array, rest: Array) -> Averages:
        _, before_share, after_share = self._shares()
        rank = jnp.argmax(self.order() == 2)
        g, other_g = jnp.where(after, after_share, before_share), jnp.where(after, before_share, after_share)
        return averages(x, rest, g, other_g, jnp.where(after, 2 - rank, rank))

    def _strength(self, momentum: Array) -> tuple[Array, Array | int]:
        """The factor on the averaged loss, and the power of H that it goes with."""
        gamma = gamma_at(self, self.moments(), momentum)
        power = self.spin_exponent if self.spin_exponent is not None else 2 if self.beta is None else 4
        return 2 * gamma * momentum**2 * self._shares()[0], power

    def _loss(self, mean: Averages) -> Array:
        if self.spin_exponent is not None:
            return mean.loss * at_least(mean.along, 1e-30) ** (self.spin_exponent / 2 - 1)
        return mean.loss if self.beta is None else mean.weighted_loss

    def initial_direction(self) -> Array:
        """h/H in the principal axes."""
        if self.w0 is not None:
            return self.moments() * self.w0 / self.initial_momentum()
        sine, azimuth = at_least(jnp.sin(self.nu0), 1e-11), 0.0 if self.azimuth0 is None else self.azimuth0
        return jnp.array([sine * jnp.cos(azimuth), sine * jnp.sin(azimuth), jnp.cos(self.nu0)])

    def _initial_squares(self) -> Array:
        """In the order of the moments."""
        return self.initial_direction()[self.order()] ** 2

    def initial_state(self) -> Array:
        """The shares of the range of energy that are lost and that are left. Each is exact near its own zero."""
        (small, middle, large), (_, before, after) = self._initial_squares(), self._shares()
        return jnp.array([before * middle + large, after * middle + small])

    def state_scale(self) -> Array:
        return jnp.maximum(self.initial_state(), 1e-12)

    def pace(self, momentum: Array, mean: Averages) -> Array:
        """|dx/dt| / x under the law of loss."""
        return self._strength(momentum)[0] * self._loss(mean)

    def vector_field(self, t: Array, y: Array) -> Array:
        after, x, rest = place(self.moments(), y)
        change = jnp.where(after, y[1], y[0]) * self.pace(
            self.initial_momentum() * self._spin_down(t), self.averages_on(after, x, rest)
        )
        return jnp.array([change, -change])

    def _spin_down(self, t: Array) -> Array | float:
        return 1.0 if self.drag is None else jnp.exp(-self.drag * t)

    def closed_form(self, t: Array) -> Array:
        """By quadrature. The rate's slope is infinite at the separatrix, which spoils a solver's derivatives there."""
        (small, _, large), (_, before, after) = self._initial_squares(), self._shares()
        beyond = after * large - before * small
        starts_after = beyond > 0
        way = self.initial_state()[starts_after.astype(int)]
        first = jnp.log(jnp.maximum(way, 1e-100) / jnp.maximum(jnp.abs(beyond), 1e-100))
        first = jnp.clip(first, _POLE + 1, _SEPARATRIX)

        def speed(leg: np.ndarray | Array, logit: Array) -> Array:
            x, rest = _shares_of(logit)
            return self._loss(self.averages_on(jnp.asarray(leg == 1), x, rest)) / rest

        firsts = jnp.where(np.array([False, True]) == starts_after, first, _SEPARATRIX)
        route = Route.of(firsts, jnp.array([_SEPARATRIX, _POLE]), speed)
        strength, power = self._strength(self.initial_momentum())
        progress = strength * (t if self.drag is None else decayed_time(power * self.drag, t))
        leg, logit = route.position(progress)
        x, rest = _shares_of(logit)
        lost = jnp.where(leg == 0, before * x, before + after * rest)
        found = jnp.array(computed_once((lost, jnp.where(leg == 0, after + before * rest, after * x)), rest))
        # The route stops short of a pure spin. From there on the motion is linear, which gives it its derivatives.
        growth = jnp.where(starts_after, -1, 1) * speed(starts_after, jnp.array(_POLE)) * progress
        small = way * jnp.exp(jnp.minimum(growth, 300.0))
        linear = jnp.where(starts_after, jnp.array([1 - small, small]), jnp.array([small, 1 - small]))
        return jnp.where((first <= _POLE + 1) & (small < 1e-15), linear, found)

    def seen_on(self, momentum: Array, energy: Array) -> dict[str, Array]:
        """What a polhode shows, whatever has brought the body there."""
        after, x, rest = place(self.moments(), energy)
        mean, whole = self.averages_on(after, x, rest), self._shares()[0]
        cosine = jnp.where(self.upright(), 1.0, -1.0) * safe_sqrt(mean.along)
        along = 1 / self.moments()[self.order()[2]] + whole * energy[1]  # the rate about h, over H
        return {
            "nutation": jnp.arctan2(safe_sqrt(mean.across), cosine),
            "spin_rate": momentum * cosine / self.I3,
            "total_rate": momentum * jnp.sqrt(along**2 + whole**2 * jnp.where(after, energy[1], energy[0]) * mean.loss),
            "energy": momentum**2 * along / 2,
            "momentum": momentum,
        }

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        momentum, (after, x, rest) = self.initial_momentum() * self._spin_down(t), place(self.moments(), y)
        pace = self.pace(momentum, self.averages_on(after, x, rest))
        # The drift in one radian of the wobble, which the average takes to be nothing.
        error = pace / jnp.where(after, y[0], y[1]) / (frequency_on(self.moments(), momentum, after, rest) + 1e-300)
        power = momentum**2 / 2 * self._shares()[0] * jnp.where(after, y[1], y[0]) * pace
        return self.seen_on(momentum, y) | {"power": power, "averaging_error": jnp.minimum(error, 1.0)}

    def derived(self) -> dict[str, Array]:
        moments, momentum = self.moments(), self.initial_momentum()
        return self.at_rate(gamma_at(self, moments, momentum) * rate_per_gamma(moments, momentum))

    def at_rate(self, rate: Array) -> dict[str, Array]:
        """The derived quantities, where a small nutation grows at this rate."""
        asymmetry = jnp.abs(1 / self.I1 - 1 / self.I2) / self._shares()[0]
        return {"rate": rate, "time_constant": 1 / jnp.abs(rate), "asymmetry": asymmetry} | super().derived()


def _shares_of(logit: Array) -> tuple[Array, Array]:
    """x and 1 − x, each with its own digits."""
    odds = jnp.exp(logit)
    return 1 / (1 + 1 / odds), 1 / (1 + odds)
