"""Slow drift of an axisymmetric body's nutation angle: the common part, Rimrott's law and the energy sink."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.drift.base import SlowModel
from rbfit.models.inertia import refuse_impossible_moments
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.kernels import computed_once, upper_angle
from rbfit.numerics.smooth import decayed_time

BODY = ("A", "C", "H")


class DriftLaw(SlowModel):
    """dν/dt = sin ν cos ν · `growth`(t, cos²ν).

    The state is ln(tan ν / tan ν₀), which is regular at 0° and 90° and covers angles beyond 90° as mirror images.
    Raw rates show an ellipse where the two transverse moments differ. `asymmetry` allows for that: 1/A is then their
    mean inverse, and the body is on the polhode with the energy that ν implies.
    """

    units: ClassVar[Mapping[str, str]] = {
        "nutation": "rad",
        "spin_rate": "rad/s",
        "precession_rate": "rad/s",
        "total_rate": "rad/s",
        "energy": "J",
        "power": "W",
        "momentum": "N m s",
        "deformation": "kg m^2",
        "rate": "1/s",
        "time_constant": "s",
        "beta": "W s^6",
        "gamma": "1/(N m s)",
    }

    nu0: Value = parameter("rad", "initial nutation angle", lower=0.0, upper=np.pi, initial=True, span=0.5)
    A: Value = parameter("kg m^2", "transverse moment of inertia", positive=True, optional=True, role="inertia")
    C: Value = parameter("kg m^2", "axial moment of inertia", positive=True, optional=True, role="inertia")
    H: Value = parameter("N m s", "initial angular momentum", positive=True, optional=True, role="momentum")
    drag: Value = parameter("1/s", "spin-down: H falls as exp(-drag t)", optional=True, role="braking")
    asymmetry: Value = parameter(
        "",
        "(1/I2 - 1/I1) over the range of the inverse moments",
        lower=-0.95,
        upper=0.95,
        optional=True,
        span=0.5,
        role="inertia",
    )

    def growth(self, t: Array, cos_squared: Array) -> Array:
        """d ln|tan ν| / dt."""
        raise NotImplementedError

    def validate(self) -> None:
        if moments := self.concrete("A", "C"):
            refuse_impossible_moments([moments[0], *moments], "A and C")

    def has_body(self) -> bool:
        return all(getattr(self, name) is not None for name in BODY)

    def needs(self, channels: Collection[str]) -> list[str]:
        wanted = {"spin_rate": ["C", "H"], "precession_rate": ["A", "H"], "total_rate": list(BODY)}
        wanted["rates"] = [*BODY, "drag", "asymmetry", "axes"]
        return super().needs(channels) + [name for channel in channels for name in wanted.get(channel, [])]

    def moments(self) -> Array:
        asymmetry = 0.0 if self.asymmetry is None else self.asymmetry
        half_gap = asymmetry * jnp.abs(1 / self.C - 1 / self.A) / (2 - jnp.abs(asymmetry))
        return jnp.array([1 / (1 / self.A - half_gap), 1 / (1 / self.A + half_gap), self.C])

    def upright(self) -> Array:
        return jnp.cos(self.nu0) >= 0

    def polhode(self, t: Array, y: Array) -> tuple[Array, Array]:
        s, c = self.sine_and_cosine(y)
        beyond = 0.0 if self.asymmetry is None else jnp.abs(self.asymmetry) / 2  # the share of the range past 90°
        near, far = jnp.array([s * s * (1 - beyond), c * c + s * s * beyond]) / (s * s + c * c)
        return self.H * self.spin_down(t), jnp.where(self.A > self.C, jnp.array([near, far]), jnp.array([far, near]))

    def spin_down(self, t: Array, power: float = 1) -> Array | float:
        """(H(t) / H₀) to a power."""
        return 1.0 if self.drag is None else jnp.exp(-power * self.drag * t)

    def warped(self, t: Array, power: float) -> Array:
        """The time in which a rate that goes with a power of H would do the same without spin-down."""
        return t if self.drag is None else decayed_time(power * self.drag, t)

    def initial_state(self) -> Array:
        return jnp.zeros(1)

    def state_scale(self) -> Array:
        return jnp.ones(1)

    def sine_and_cosine(self, y: Array) -> tuple[Array, Array]:
        """Both up to a common positive factor."""
        sine, cosine = computed_once((jnp.sin(self.nu0), jnp.cos(self.nu0)), 1 + self.nu0)
        return sine * jnp.exp(jnp.clip(y[0], -300.0, 300.0)), cosine

    def vector_field(self, t: Array, y: Array) -> Array:
        s, c = self.sine_and_cosine(y)
        return jnp.atleast_1d(self.growth(t, c * c / (s * s + c * c)))

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        s, c = self.sine_and_cosine(y)
        observed = {"nutation": upper_angle(s, c)}
        if self.H is None:
            return observed
        norm = jnp.sqrt(s * s + c * c)
        s, c, H = s / norm, c / norm, self.H * self.spin_down(t)
        observed["momentum"] = jnp.asarray(H)
        if self.C is not None:
            observed["spin_rate"] = H * c / self.C
        if self.A is not None:
            observed["precession_rate"] = jnp.asarray(H / self.A)
        if self.has_body():
            observed["total_rate"] = H * jnp.hypot(s / self.A, c / self.C)
            spread = H**2 * (1 / self.C - 1 / self.A)
            observed["energy"] = H**2 / (2 * self.A) + spread * c * c / 2
            observed["power"] = spread * (s * c) ** 2 * self.growth(t, c * c)
            observed |= self.deformation(H, s, c)
        return observed

    def deformation(self, H: Array, s: Array, c: Array) -> dict[str, Array]:
        return {}

    def derived(self) -> dict[str, Array]:
        return {} if self.A is None or self.C is None else {"inertia_ratio": self.C / self.A} | super().derived()


class ViscousLaw(DriftLaw):
    """A law whose rate is Rimrott's k = β (A−C) H⁴ / (A³C³)."""

    rate: Value = parameter("1/s", "drift rate k, positive towards 90 degrees", optional=True, role="damping")
    beta: Value = parameter(
        "W s^6", "damping coefficient, with A, C and H in place of rate", lower=0.0, optional=True, role="damping"
    )

    def validate(self) -> None:
        super().validate()
        if self.rate is not None and self.beta is not None:
            raise InputError("rate follows from beta, A, C and H; give rate or beta, not both.")

    def needs(self, channels: Collection[str]) -> list[str]:
        physical = self.rate is None and any(getattr(self, name) is not None for name in (*BODY, "beta"))
        return super().needs(channels) + (["beta", *BODY] if physical else ["rate"])

    def rate_per_beta(self) -> Array:
        return (self.A - self.C) * self.H**4 / (self.A * self.C) ** 3

    def drift_rate(self) -> Array:
        return self.rate if self.beta is None else self.beta * self.rate_per_beta()

    def deformation(self, H: Array, s: Array, c: Array) -> dict[str, Array]:
        return {"deformation": -self.drift_rate() * self.A * self.C * H**3 / self.H**4 * s * c * c}

    def derived(self) -> dict[str, Array]:
        found = {"rate": self.drift_rate(), "time_constant": 1 / jnp.abs(self.drift_rate())}
        if self.beta is None and self.has_body():
            found["beta"] = self.rate / self.rate_per_beta()
        return found | super().derived()


class Rimrott(ViscousLaw):
    """Rimrott's law: dν/dt = k sin ν cos³ν, with k = β (A−C) H⁴ / (A³C³).

    After Rimrott, Runau and Saitov, *Dynamik dissipativer Kreisel*. With none of `beta`, `A`, `C` and `H` given,
    a fit estimates the signed `rate` k.

    >>> import rbfit
    >>> craft = rbfit.Rimrott(nu0=0.1, beta=8e-5, A=10.0, C=6.0, H=18.0)
    >>> round(float(craft.derived()["time_constant"]))
    6430
    """

    name = "rimrott"
    equation: ClassVar[str] = "dν/dt = rate · sin ν cos³ν,  rate = beta (A − C) H⁴ / (A³C³)\nν is the nutation angle"

    def growth(self, t: Array, cos_squared: Array) -> Array:
        return self.drift_rate() * self.spin_down(t, 4) * cos_squared

    def closed_form(self, t: Array) -> Array:
        """With u = tan²ν, u + ln u grows by 2kt."""
        first = jnp.maximum(jnp.tan(self.nu0) ** 2, 1e-100)
        first, log_first = computed_once((first, jnp.log(first)), 1 + self.nu0)
        return (_log_wright_omega(first + log_first + 2 * self.drift_rate() * self.warped(t, 4)) - log_first)[None] / 2


class EnergySink(DriftLaw):
    """The energy-sink law: dν/dt = k sin ν cos ν, so that tan ν grows as exp(kt).

    It is the axisymmetric `DissipativeBody` with constant γ, where k = γ H² (A−C) / (AC).
    """

    name = "energy-sink"
    equation: ClassVar[str] = "dν/dt = rate · sin ν cos ν\nν is the nutation angle"

    rate: Value = parameter("1/s", "drift rate k, positive towards 90 degrees", role="damping")

    def growth(self, t: Array, cos_squared: Array) -> Array:
        return self.rate * self.spin_down(t, 2)

    def closed_form(self, t: Array) -> Array:
        return (self.rate * self.warped(t, 2))[None]

    def derived(self) -> dict[str, Array]:
        found = {"time_constant": 1 / jnp.abs(self.rate)}
        if self.has_body():
            found["gamma"] = self.rate * self.A * self.C / (self.H**2 * (self.A - self.C))
        return found | super().derived()


@jax.custom_jvp
def _log_wright_omega(z: Array) -> Array:
    """The x with exp(x) + x = z. Three Halley steps reach rounding error from this start."""
    x = jnp.where(z > 1, jnp.log(jnp.maximum(z, 1.0)), jnp.minimum(z, (z - 1) / 2))
    for _ in range(3):
        power = jnp.exp(x)
        excess, slope = power + x - z, power + 1
        x -= excess * slope / (slope * slope - excess * power / 2)
    return x


@_log_wright_omega.defjvp
def _log_wright_omega_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = _log_wright_omega(*primals)
    return x, tangents[0] / (1 + jnp.exp(x))
