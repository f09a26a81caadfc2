"""What the slow models share: how sensors see a motion that is known only up to the phase of its wobble."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Model
from rbfit.models.parameters import Value, parameter
from rbfit.numerics import rotations
from rbfit.numerics.kernels import ascending

ROUGH_AVERAGE = 0.1  # an `averaging_error` beyond which first order no longer says how large the error is


class SlowModel(Model):
    """A body that drifts from one polhode to the next. Axis 3 is the spin axis, to which the nutation refers."""

    axes: Value = parameter(
        "rad",
        "rotation vector from the gyro's axes to the principal ones",
        size=3,
        optional=True,
        span=1.0,
        role="inertia",
    )
    bias: Value = parameter("rad/s", "constant gyro bias", size=3, optional=True, role="sensor")
    bias_thermal: Value = parameter(
        "rad/s/K",
        "change of the bias with the gyro's temperature",
        size=3,
        optional=True,
        start=np.zeros(3),
        role="sensor",
    )
    gyro_noise: Value = parameter(
        "rad/s",
        "noise of one gyro sample, which makes a small wobble look larger",
        lower=0.0,
        optional=True,
        role="sensor",
    )
    noise_floor: Value = parameter(
        "rad", "noise of each of the two components of a measured angle", positive=True, optional=True, role="sensor"
    )

    def moments(self) -> Array:
        """About the principal axes 1, 2 and 3."""
        raise NotImplementedError

    def locked(self) -> "SlowModel":
        """The rigid body on whose polhodes it moves."""
        return self

    def idle(self) -> set[str]:
        """The parameters that shape the samples of a pass, and not the drift."""
        return {name for name, declared in self.parameters().items() if declared.role == "sensor"}

    def polhode(self, t: Array, y: Array) -> tuple[Array, Array]:
        """The angular momentum, and the shares of the range of energy that are lost and that are left."""
        raise NotImplementedError

    def upright(self) -> Array:
        """Whether the body starts with a positive spin about axis 3."""
        raise NotImplementedError

    def principal_axes(self) -> Array:
        """A rotation matrix whose columns are the axes of `moments`, in the gyro's frame."""
        if self.axes is None:
            return jnp.eye(3)
        return rotations.to_matrix(rotations.from_rotation_vector(jnp.asarray(self.axes)))

    def derived(self) -> dict[str, Array]:
        if self.axes is None:
            return {}
        small, middle, large = self.moments()[ascending(self.moments())]
        return {"ratio_min": small / large, "ratio_mid": middle / large, "spin_axis": self.principal_axes()[:, 2]}
