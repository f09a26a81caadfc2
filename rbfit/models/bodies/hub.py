"""The rigid hub of a craft: its inertia and its initial spin, each in any of its forms."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Component
from rbfit.models.inertia import MOMENTS, RATIOS, Inertia, entries_of, refuse_impossible_moments, tensor_of
from rbfit.models.parameters import Value, is_fixed, parameter
from rbfit.numerics import rotations
from rbfit.numerics.kernels import ascending
from rbfit.numerics.smooth import safe_norm

AXES = ("axis_min", "axis_mid", "axis_max")


class Hub(Component):
    """The inertia is given as `I1`, `I2`, `I3` or as `ratio_min`, `ratio_mid` (either with `axes`), or as `inertia`."""

    I1: Value = parameter("kg m^2", "principal moment about axis 1", positive=True, role="inertia")
    I2: Value = parameter("kg m^2", "principal moment about axis 2", positive=True, role="inertia")
    I3: Value = parameter("kg m^2", "principal moment about axis 3, the spin axis", positive=True, role="inertia")
    ratio_min: Value = parameter(
        "", "smallest principal moment over the largest", positive=True, upper=1.0, role="inertia"
    )
    ratio_mid: Value = parameter(
        "", "middle principal moment over the largest", positive=True, upper=1.0, role="inertia"
    )
    inertia: Value = parameter(
        "kg m^2", "the whole tensor: xx, yy, zz, xy, xz, yz", size=6, converter=entries_of, role="inertia"
    )
    axes: Value = parameter(
        "rad", "rotation vector from the sensor's axes to the principal ones", size=3, span=1.0, role="inertia"
    )
    w0: Value = parameter("rad/s", "initial body rates", size=3, initial=True)
    nu0: Value = parameter("rad", "initial nutation angle, with H in place of w0", lower=0.0, upper=np.pi, initial=True)
    H: Value = parameter("N m s", "initial angular momentum, with nu0 in place of w0", positive=True, role="momentum")
    attitude0: Value = parameter("rad", "initial attitude as a rotation vector", size=3, initial=True, span=1.0)
    drag: Value = parameter("1/s", "uniform decay rate of the angular momentum", role="braking")
    hub_mass: Value = parameter(
        "kg", "the hub's mass, against which parts move; infinite if left out", positive=True, optional=True
    )

    def validate(self) -> None:
        forms = [MOMENTS, RATIOS, ("inertia",)]
        if sum(self.mentions(*form) for form in forms) > 1 or (self.inertia is not None and self.axes is not None):
            raise InputError(
                "give the inertia in one form: I1, I2 and I3, or ratio_min and ratio_mid (either with axes), "
                "or inertia."
            )
        if self.w0 is not None and self.mentions("nu0", "H"):
            raise InputError("give the initial spin in one form: w0, or nu0 and H.")
        if moments := self.concrete(*MOMENTS):
            refuse_impossible_moments(moments, "I1, I2 and I3")
        if ratios := self.concrete(*RATIOS):
            if ratios[0] > ratios[1]:
                raise InputError("ratio_min cannot exceed ratio_mid; swap them.")
            refuse_impossible_moments([*ratios, 1.0], "ratio_min and ratio_mid")
        if entries := self.concrete("inertia"):
            refuse_impossible_moments(np.linalg.eigvalsh(tensor_of(entries[0])), "inertia")

    def mentions(self, *names: str) -> bool:
        return any(getattr(self, name) is not None for name in names)

    def estimates_axes(self) -> bool:
        """Three known moments are taken to be about the sensor's axes, unless `axes` is set or freed."""
        return not all(is_fixed(getattr(self, name)) for name in MOMENTS)

    def moments(self) -> Array:
        if self.inertia is not None:
            return jnp.linalg.eigvalsh(self.inertia_tensor())
        if self.ratio_min is not None:
            return jnp.array([self.ratio_min, self.ratio_mid, 1.0])
        return jnp.array([self.I1, self.I2, self.I3])

    def principal_axes(self) -> Array:
        """A rotation matrix whose columns are the axes of `moments`, in the sensor's frame."""
        if self.inertia is not None:
            axes = jnp.linalg.eigh(self.inertia_tensor())[1]
            return axes * jnp.sign(jnp.linalg.det(axes))
        if self.axes is None:
            return jnp.eye(3)
        return rotations.to_matrix(rotations.from_rotation_vector(jnp.asarray(self.axes)))

    def spin_axis(self) -> Array:
        """The axis to which nutation refers: principal axis 3, or the sensor's z where `inertia` is given."""
        return jnp.array([0.0, 0.0, 1.0]) if self.axes is None else self.principal_axes()[:, 2]

    def numbered_moments(self) -> Array:
        """The moments about axes 1, 2 and 3, where 3 is `spin_axis`."""
        return self.moments() if self.inertia is None else jnp.asarray(self.inertia[:3])

    def in_numbered_axes(self, vector: Array) -> Array:
        return vector if self.axes is None else self.principal_axes().T @ vector

    def inertia_tensor(self) -> Array:
        """The 3 × 3 tensor in the sensor's frame."""
        return self.inertia_operator().tensor

    def inertia_operator(self) -> Inertia:
        if self.inertia is not None:
            return Inertia.of_entries(self.inertia)
        return Inertia.principal(self.moments(), None if self.axes is None else self.principal_axes())

    def initial_rates(self) -> Array:
        if self.w0 is not None:
            return jnp.asarray(self.w0)
        direction = jnp.array([jnp.sin(self.nu0), 0.0, jnp.cos(self.nu0)])
        direction = direction if self.axes is None else self.principal_axes() @ direction
        return self.inertia_operator().rates(self.H * direction)

    def initial_momentum(self) -> Array:
        """The size of the rigid part's angular momentum."""
        return safe_norm(self.inertia_operator().momentum(self.initial_rates()))

    def initial_attitude(self) -> Array:
        if self.attitude0 is None:
            return jnp.asarray(rotations.IDENTITY)
        return rotations.from_rotation_vector(jnp.asarray(self.attitude0))

    def derived(self) -> dict[str, Array]:
        moments = self.moments()
        order = ascending(moments)
        small, medium, large = moments[order]
        found = {"ratio_min": small / large, "ratio_mid": medium / large}
        if self.axes is not None or self.inertia is not None:
            axes = self.principal_axes().T[order]
            # Each points along its largest component.
            found |= zip(AXES, axes * jnp.where(axes.max(axis=1) < -axes.min(axis=1), -1, 1)[:, None], strict=True)
        return found
