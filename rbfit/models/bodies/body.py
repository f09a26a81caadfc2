"""What all full-rate bodies share: inertia, attitude, torques and the gyro."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Field, Gauge, Model, Start
from rbfit.models.bodies.starts.driven import driven_starts
from rbfit.models.bodies.starts.rates import MOMENTS, nutation_start, rigid_starts
from rbfit.models.inertia import Inertia, entries_of, refuse_impossible_moments, tensor_of
from rbfit.models.parameters import Value, is_fixed, parameter
from rbfit.models.torques.base import AirDrag, Motion, Torque
from rbfit.models.torques.inputs import with_record_inputs
from rbfit.numerics import rotations
from rbfit.numerics.elliptic import middle_axis
from rbfit.numerics.smooth import angle_between, cross, dot, safe_norm

# (rates, internal state, external torque) -> the rates of change of the first two
Response = Callable[[Array, Array, Array], tuple[Array, Array]]

RATIOS = ("ratio_min", "ratio_mid")
_AXES = ("axis_min", "axis_mid", "axis_max")


class Body(Model):
    """A body turning at its real spin rate. The state is (rates, internal state, quaternion, the torques' states).

    The inertia is given as `I1`, `I2`, `I3` or as `ratio_min`, `ratio_mid` (either with `axes`), or as `inertia`.
    A subclass adds its mechanism by overriding `response`.
    """

    fits = frozenset({"rates", "quaternion", "nutation", "spin_rate"})
    units: ClassVar[Mapping[str, str]] = {
        "rates": "rad/s",
        "nutation": "rad",
        "spin_rate": "rad/s",
        "energy": "J",
        "momentum": "N m s",
    }
    spans = dict.fromkeys((*RATIOS, *_AXES), 0.4)
    internal = frozenset({"axes"})
    from_variation = frozenset({*RATIOS, *_AXES, *MOMENTS})
    # Parameters whose unit contains the inertia's: knowing one fixes the scale that rates leave open.
    dimensional: ClassVar[tuple[str, ...]] = ()

    I1: Value = parameter("kg m^2", "principal moment about axis 1", positive=True)
    I2: Value = parameter("kg m^2", "principal moment about axis 2", positive=True)
    I3: Value = parameter("kg m^2", "principal moment about axis 3, the spin axis", positive=True)
    ratio_min: Value = parameter("", "smallest principal moment over the largest", positive=True, upper=1.0)
    ratio_mid: Value = parameter("", "middle principal moment over the largest", positive=True, upper=1.0)
    inertia: Value = parameter("kg m^2", "the whole tensor: xx, yy, zz, xy, xz, yz", size=6, converter=entries_of)
    axes: Value = parameter("rad", "rotation vector from the sensor's axes to the principal ones", size=3, span=1.0)
    w0: Value = parameter("rad/s", "initial body rates", size=3, initial=True)
    nu0: Value = parameter("rad", "initial nutation angle, with H in place of w0", lower=0.0, upper=np.pi, initial=True)
    H: Value = parameter("N m s", "initial angular momentum, with nu0 in place of w0", positive=True)
    attitude0: Value = parameter("rad", "initial attitude as a rotation vector", size=3, initial=True, span=1.0)
    drag: Value = parameter("1/s", "uniform decay rate of the angular momentum")
    bias: Value = parameter("rad/s", "constant gyro bias", size=3)
    torques: tuple[Torque, ...] = eqx.field(default=(), kw_only=True, converter=lambda given: _as_torques(given))

    def validate(self) -> None:
        forms = [MOMENTS, RATIOS, ("inertia",)]
        if sum(self._mentions(*form) for form in forms) > 1 or (self.inertia is not None and self.axes is not None):
            raise InputError(
                "give the inertia in one form: I1, I2 and I3, or ratio_min and ratio_mid (either with axes), "
                "or inertia."
            )
        if self.w0 is not None and self._mentions("nu0", "H"):
            raise InputError("give the initial spin in one form: w0, or nu0 and H.")
        self._refuse_ratios_under(self.torques)
        if moments := self.concrete(*MOMENTS):
            refuse_impossible_moments(moments, "I1, I2 and I3")
        if ratios := self.concrete(*RATIOS):
            if ratios[0] > ratios[1]:
                raise InputError("ratio_min cannot exceed ratio_mid; swap them.")
            refuse_impossible_moments([*ratios, 1.0], "ratio_min and ratio_mid")
        if entries := self.concrete("inertia"):
            refuse_impossible_moments(np.linalg.eigvalsh(tensor_of(entries[0])), "inertia")

    def _refuse_ratios_under(self, torques: tuple[Torque, ...]) -> None:
        if self._mentions(*RATIOS) and any(torque.absolute for torque in torques):
            raise InputError(
                "a known torque or wheel needs the inertia in kg m^2. Give I1, I2 and I3 in place of the ratios, or "
                "leave the inertia out of a fit."
            )

    def _mentions(self, *names: str) -> bool:
        return any(getattr(self, name) is not None for name in names)

    def needs(self, channels: Collection[str]) -> list[str]:
        resolved = "rates" in channels or "quaternion" in channels
        names = ["inertia"] if self.inertia is not None else list(RATIOS if self._mentions(*RATIOS) else MOMENTS)
        by_angle = self._mentions("nu0", "H") or (bool(channels) and not resolved and self.w0 is None)
        names += ["nu0", "H"] if by_angle else ["w0"]
        if resolved and self.inertia is None and self.estimates_axes():
            names.append("axes")
        if "quaternion" in channels:
            names.append("attitude0")
        shared = Body.__dataclass_fields__
        return names + [name for name in super().needs(channels) if name not in shared]

    def estimates_axes(self) -> bool:
        """Three known moments are taken to be about the sensor's axes, unless `axes` is set or freed."""
        return not all(is_fixed(getattr(self, name)) for name in MOMENTS)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        scaled = [getattr(self, name, None) for name in (*MOMENTS, "H", "inertia", *self.dimensional)]
        if any(is_fixed(value) and np.any(getattr(value, "value", value) != 0) for value in scaled):
            return None
        if self._mentions(*MOMENTS, "inertia") or any(torque.absolute for torque in self.torques):
            return None
        return Gauge(
            {} if self._mentions(*RATIOS) else {"I3": 1.0},
            frozenset({*MOMENTS, "H"}),
            frozenset(self.dimensional),
            "Rates give the inertia only up to scale, and these values are for I3 = 1 kg m^2. Set one moment (I3).",
        )

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        torques = with_record_inputs(self.torques, time, channels)
        self._refuse_ratios_under(torques)
        return self.filled({"torques": torques}) if torques or self.torques else self

    def acting(self) -> tuple[Torque, ...]:
        """The given torques, and any that the model itself implies."""
        return self.torques

    def contenders(self, channels: Collection[str]) -> dict[str, Self]:
        return {self.label: self} if "rates" in channels or "quaternion" in channels else {}

    def has_air_drag(self) -> bool:
        return any(isinstance(torque, AirDrag) for torque in self.torques)

    # The inertia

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

    # The mechanism

    def internal_state(self, rates: Array) -> Array:
        """The initial state of the moving parts inside."""
        return jnp.zeros(0)

    def internal_scale(self, spin: Array) -> Array:
        return jnp.zeros(0)

    def response(self, inertia: Inertia) -> Response:
        """How rates and internal state change under a torque: Euler's equations, for a rigid body."""
        return lambda rates, internal, torque: (inertia.rates(cross(inertia.momentum(rates), rates) + torque), internal)

    def momentum_and_energy(self, inertia: Inertia, rates: Array, internal: Array) -> tuple[Array, Array]:
        """Those of the whole system, moving parts included."""
        momentum = inertia.momentum(rates)
        return momentum, dot(rates, momentum) / 2

    # The motion

    def initial_rates(self) -> Array:
        if self.w0 is not None:
            return jnp.asarray(self.w0)
        direction = jnp.array([jnp.sin(self.nu0), 0.0, jnp.cos(self.nu0)])
        direction = direction if self.axes is None else self.principal_axes() @ direction
        return self.inertia_operator().rates(self.H * direction)

    def initial_momentum(self) -> Array:
        """The size of the rigid part's angular momentum."""
        return safe_norm(self.inertia_operator().momentum(self.initial_rates()))

    def has_attitude(self) -> bool:
        return self.attitude0 is not None or any(torque.needs_attitude for torque in self.acting())

    def initial_attitude(self) -> Any:
        if self.attitude0 is None:
            return rotations.IDENTITY
        return rotations.from_rotation_vector(jnp.asarray(self.attitude0))

    def _initial_blocks(self) -> list[Array]:
        rates = self.initial_rates()
        attitude = jnp.asarray(self.initial_attitude() if self.has_attitude() else [])
        return [rates, self.internal_state(rates), attitude, *(torque.initial_state() for torque in self.acting())]

    def initial_state(self) -> Array:
        return jnp.concatenate(self._initial_blocks())

    def _splitter(self) -> Callable[[Array], list[Array]]:
        ends = np.cumsum([0, *(block.size for block in self._initial_blocks())])
        return lambda y: [y[start:stop] for start, stop in zip(ends[:-1], ends[1:], strict=True)]

    def state_scale(self) -> Array:
        spin = safe_norm(self.initial_rates()) + sum(torque.frequency() for torque in self.acting())
        spin = jnp.where(spin > 0, spin, 1e-3)
        blocks = [jnp.full(3, spin), self.internal_scale(spin), jnp.ones(4 * self.has_attitude())]
        return jnp.concatenate([*blocks, *(torque.state_scale() for torque in self.acting())])

    def frequency(self) -> Array:
        return safe_norm(self.initial_rates()) + sum(torque.frequency() for torque in self.acting())

    def next_break(self, t: Array) -> Array | float:
        return reduce(jnp.minimum, (torque.next_break(t) for torque in self.acting()), super().next_break(t))

    def slow_form(self) -> str:
        return "Use the averaged model (--model averaged, AveragedBody), whose cost does not depend on the spin rate."

    def _motion(self, inertia: Inertia, rates: Array, attitude: Array) -> Motion:
        unit = rotations.normalised(attitude) if attitude.size else None
        return Motion(rates, inertia.momentum(rates), inertia.tensor, unit)

    def dynamics(self) -> Field:
        inertia, split = self.inertia_operator(), self._splitter()
        respond = self.response(inertia)

        def field(t: Array, y: Array) -> Array:
            rates, internal, attitude, *states = split(y)
            motion = self._motion(inertia, rates, attitude)
            acting = list(zip(self.acting(), states, strict=True))
            total = sum((torque.torque(t, motion, state) for torque, state in acting), jnp.zeros(3))
            if self.drag is not None:
                total -= self.drag * motion.momentum
            turning = rotations.quaternion_rate(attitude, rates) if attitude.size else attitude
            others = (torque.state_rate(t, motion, state) for torque, state in acting)
            return jnp.concatenate([*respond(rates, internal, total), turning, *others])

        return field

    def vector_field(self, t: Array, y: Array) -> Array:
        return self.dynamics()(t, y)

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        inertia, axis = self.inertia_operator(), self.spin_axis()
        rates, internal, attitude, *states = self._splitter()(y)
        motion = self._motion(inertia, rates, attitude)
        momentum, energy = self.momentum_and_energy(inertia, rates, internal)
        momentum += sum(torque.stored_momentum(t) for torque in self.acting())
        observed = {
            "rates": rates if self.bias is None else rates + self.bias,
            "nutation": angle_between(momentum, axis),
            "spin_rate": dot(rates, axis),
            "energy": energy,
            "momentum": safe_norm(momentum),
        }
        if motion.attitude is not None:
            observed["quaternion"] = motion.attitude
        for torque, state in zip(self.acting(), states, strict=True):
            observed |= torque.observe(t, motion, state)
        return observed

    def derived(self) -> dict[str, Array]:
        moments, middle = self.moments(), middle_axis(self.moments())
        after, before = (middle + 1) % 3, (middle + 2) % 3
        rising = moments[before] <= moments[after]
        order = jnp.array([jnp.where(rising, before, after), middle, jnp.where(rising, after, before)])
        small, medium, large = moments[order]
        found = {"ratio_min": small / large, "ratio_mid": medium / large}
        if self.axes is not None or self.inertia is not None:
            for name, axis in zip(_AXES, self.principal_axes().T[order], strict=True):
                found[name] = axis * jnp.sign(axis[jnp.abs(axis).argmax()])
        for torque in self.acting():
            found |= torque.derived()
        return found

    # Starts

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        others: dict[str, Any] = {}
        for torque in self.acting():
            if (values := torque.start(time, channels)) is None:
                return
            others |= values
        if "rates" in channels or "quaternion" in channels:
            bases: Any = rigid_starts(self, time, channels)
            if self.acting():
                bases = driven_starts(self, [torque.filled(others) for torque in self.acting()], bases, time, channels)
        else:
            bases = [nutation_start(self, time, channels)]
        for base in bases:
            yield from self.mechanism_starts(Start(others | base.values, base.horizon), time, channels)

    def mechanism_starts(self, rigid: Start, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        """Complete a start of the rigid part, which holds I1, I2, I3 and w0, with the mechanism's parameters."""
        yield rigid

    def rivals(self, free: Collection[str]) -> list[dict[str, Any]]:
        turns = [torque.symmetry() for torque in self.acting()] if "attitude0" in free else []
        turned = (rotations.multiply(turn, self.initial_attitude()) for turn in turns if turn is not None)
        return [{"attitude0": rotations.rotation_vectors(np.asarray(attitude))} for attitude in turned]

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        """Rates that are 57 times too large are fitted well by a near sphere that turns often between samples."""
        moments = [self.I1, self.I2, self.I3]
        if self.w0 is None or "rates" not in channels or len(time) < 2 or any(moment is None for moment in moments):
            return []
        turns = np.linalg.norm(self.w0) * np.median(np.diff(time)) / (2 * np.pi)
        if turns < 0.5 or min(moments) < 0.96 * max(moments):
            return []
        message = f"The fit is of a near sphere that makes {turns:.2g} turns between samples. Rates in deg/s that are "
        return [("check_input", message + "labelled rad/s give just that; check the units of rates and time (--unit).")]

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if set(undetermined) <= set(_AXES):
            return "Two principal moments are nearly equal, so their axes are arbitrary. The ratios are not affected."
        if "rates" not in channels and "quaternion" not in channels:
            return "An angle history shows little more than one drift rate. Set the other values, or add body rates."
        if set(undetermined) & set(RATIOS):
            return "Inertia shows only in wobble. Use a record that tumbles, or that covers more of a wobble period."
        return super().remedy(undetermined, channels)


def _as_torques(given: Any) -> tuple[Torque, ...]:
    torques = (given,) if isinstance(given, Torque) else tuple(given)
    if not all(isinstance(torque, Torque) for torque in torques):
        raise InputError(f"torques takes torque objects such as rbfit.AirDrag(), not {given!r}.")
    return torques
