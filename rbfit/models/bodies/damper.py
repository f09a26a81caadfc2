"""What the physical dampers share: the time constant that they imply, and the damping that one needs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.bodies.body import Body
from rbfit.models.integration.simulation import complete


class DamperBody(Body):
    """A body with a damper. Its `rate` is that of a small nutation about axis 3, for a damper that is light."""

    def dissipation(self, wobble: Array, frequency: Array, spin: Array) -> Array:
        """The mean power lost while the body's rates are spin · e₃ + Re(wobble · exp(i · frequency · t))."""
        raise NotImplementedError

    def critical_damping(self, spin: Array) -> Array:
        """A damping of the order of the most effective one."""
        raise NotImplementedError

    def small_wobble(self, moments: Array) -> tuple[Array, Array, Array, Array]:
        """The rigid body's wobble, its frequency, the spin, and twice the energy above that of the steady spin."""
        i1, i2, i3 = moments
        spin = self.initial_momentum() / i3
        frequency = spin * jnp.sqrt((i3 - i1) * (i3 - i2) / (i1 * i2))  # NaN about the middle axis, which has no wobble
        wobble = jnp.array([(i2 - i3) / i1 * spin, 1j * frequency, 0.0])
        return wobble, frequency, spin, i1 * (1 - i1 / i3) * wobble[0].real ** 2

    def small_angle_rate(self) -> Array:
        wobble, frequency, spin, excess = self.small_wobble(self.numbered_moments())
        return -self.dissipation(wobble, frequency, spin) / excess

    def derived(self) -> dict[str, Array]:
        rate = self.small_angle_rate()
        return {"rate": rate, "time_constant": 1 / jnp.abs(rate)} | super().derived()

    def damping_for(self, time_constant: float) -> tuple[float, float]:
        """The two values of `damping` that give this time constant: one below the most effective, and one above."""
        from scipy.optimize import brentq, minimize_scalar

        if not 0 < time_constant < np.inf:
            raise InputError(f"a time constant must be positive, not {time_constant}.")
        body = complete(self if self.values()["damping"] is not None else self.replace(damping=1.0))
        assert isinstance(body, DamperBody)
        reference = float(body.critical_damping(body.initial_momentum() / body.numbered_moments()[2]))
        rate_at = jax.jit(lambda x: jnp.abs(body.filled({"damping": reference * jnp.exp(x)}).small_angle_rate()))

        def excess(x: float) -> float:
            return float(jnp.log(rate_at(x) * time_constant))

        if not np.isfinite(excess(0.0)):
            raise InputError("this damper does not act on a small nutation about axis 3, so it has no time constant.")
        best = minimize_scalar(lambda x: -excess(x), bounds=(-15, 15), method="bounded", options={"xatol": 1e-8}).x
        if excess(best) < 0:
            raise InputError(
                f"no damping gives a time constant of {time_constant:g} s. "
                f"The shortest is {1 / rate_at(best):.4g} s, at "
                f"damping = {reference * np.exp(best):.4g}; a faster decay needs a larger damper."
            )
        low, high = (reference * float(np.exp(brentq(excess, best, best + side, xtol=1e-13))) for side in (-80, 80))
        return low, high
