"""The terms that a craft's model may lack. All of it is NumPy, since a check must compile nothing."""

from collections.abc import Collection

import numpy as np

from rbfit.guides.terms import LONGEST_THROW, MANY_TURNS, Effect, LeftOut, Term, by_axis, crossed, gyro_terms
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, RATIOS, tensor_of
from rbfit.models.parts.rotor import Rotor
from rbfit.models.torques.base import Torque
from rbfit.numerics import rotations

_PERCENT = " of {:g}%", 100.0
# In a low orbit the field turns at this rate, and a CubeSat's dipole of 0.01 A m^2 gives it this acceleration.
_FIELD_RATE, _BY_A_DIPOLE = 0.0022, 1e-4  # rad/s, rad/s^2
_SLOW = (100 * _BY_A_DIPOLE) ** 0.5  # rad/s, below which that is over a hundredth of the body's own ω²


def principal(body: Body) -> tuple[np.ndarray, np.ndarray]:
    """The fitted moments, and their axes as columns."""
    if body.inertia is not None:
        return np.linalg.eigh(tensor_of(np.asarray(body.inertia)))
    moments = [body.I1, body.I2, body.I3] if body.ratio_min is None else [body.ratio_min, body.ratio_mid, 1.0]
    return np.array(moments), np.eye(3) if body.axes is None else rotations.matrices(np.asarray(body.axes))


def left_out(body: Body, varied: Collection[str], channels: Collection[str], spin: float, span: float) -> LeftOut:
    moments, axes = principal(body)
    craft = _Craft(moments / moments.max(), axes, spin, span)
    driven = any(torque.absolute for torque in body.torques)
    has_reference = len(channels) > 1  # another sensor, against which the gyro can be turned or late
    terms = [*gyro_terms(body, spin, span), craft.rotor(), *craft.brakes(body)]
    is_adrift = (
        is_a_slow_tumble(spin, span) and not driven and not any(one.needs_attitude for one in body.all_of(Torque))
    )
    if is_a_slow_tumble(spin, span):
        terms = [term for term in terms if term.parameter != "drag_linear"] + craft.dipoles() * is_adrift
    if has_reference or not {"axes", "inertia"} & set(varied):
        terms.append(craft.misalignment())
    if (has_reference or driven) and "delay" not in varied:
        terms.append(craft.delay(driven))
    if not driven and "inertia" not in varied and len({*MOMENTS, *RATIOS} & set(varied)) < 2:
        terms.append(craft.other_moments())
    first, second, third = craft.moments.tolist()
    _, middle, most = sorted(map(abs, ((second - third) / first, (third - first) / second, (first - second) / third)))
    stored = sum(np.linalg.norm(part.rotor_momentum) for part in body.parts if isinstance(part, Rotor))
    wobble = spin * (1.0 if driven or is_adrift else (middle * most) ** 0.5) + stored / moments.min()
    return LeftOut([term for term in terms if term.parameter not in varied], float(wobble))


def is_a_slow_tumble(spin: float, span: float) -> bool:
    """Whether the body may be a craft in a low orbit, and so slow that the torques there distort its wobble."""
    return _FIELD_RATE < spin < _SLOW and span > LONGEST_THROW


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


class _Craft:
    """Its largest moment is one. A brake's size is about the number of e-folds that it causes over the record."""

    def __init__(self, moments: np.ndarray, axes: np.ndarray, spin: float, span: float) -> None:
        self.moments, self.axes, self.spin, self.span = moments, axes, spin, span
        self.tensor, self.inverse = (axes * moments) @ axes.T, (axes / moments) @ axes.T

    def acceleration(self, rates: np.ndarray) -> np.ndarray:
        return self.inverse @ _cross(self.tensor @ rates, rates)

    def rotor(self) -> Term:
        def effect(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return (self.spin * self.inverse) @ crossed(rates)

        size, usual = (" with about {:g}% of the momentum", 100.0), 0.05 * (self.spin * self.span > MANY_TURNS)
        return Term("rotor_momentum", "a rotor", "add --part rotor", effect, usual, 0.5, *size, in_motion=True)

    def dipoles(self) -> list[Term]:
        """A dipole on three orbits, since the record's is unknown. Its size is the acceleration that it causes."""

        def on_orbit(shift: int) -> Effect:
            reached = np.eye(3)  # the attitude at the end of the last span, from which the next one goes on

            def effect(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
                nonlocal reached
                attitudes = (reached if time[0] else np.eye(3)) @ rotations.integrated(time - time[0], rates.T)
                reached, angle = attitudes[-1], _FIELD_RATE * time
                # The field of the Earth's dipole along an inclined orbit, over its mean size.
                field = np.roll([0.9 * np.sin(angle), 0.3 - 0.9 * np.cos(angle), np.full_like(time, 0.3)], shift, 0)
                return self.inverse @ crossed(np.einsum("sab,as->bs", attitudes, field))

            return effect

        name = "a magnetic dipole in the Earth's field"
        remedy = "in a low orbit add --torque dipole, with --orbit FILE or a magnetometer"
        sizes = _BY_A_DIPOLE, 10 * _BY_A_DIPOLE
        return [Term("dipole", name, remedy, on_orbit(k), *sizes, in_motion=True, is_expected=True) for k in range(3)]

    def brakes(self, body: Body) -> list[Term]:
        def drag(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return rates[None] / -self.span

        def air(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return (self.inverse / -self.span) @ by_axis(self.tensor @ rates)

        def eddy(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return (self.inverse / -self.span) @ rates[None]

        def damping(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            momentum = self.tensor @ rates
            return (self.inverse / (self.spin**2 * self.span)) @ _cross(momentum, _cross(momentum, rates))[None]

        def other_law(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return damping(time, rates) * (self.axes[:, 2] @ rates / self.spin) ** 2

        def term(parameter: str, name: str, remedy: str, effect: Effect, usual: float, brakes: bool = True) -> Term:
            return Term(parameter, name, remedy, effect, usual, 30.0, in_motion=True, brakes=brakes)

        if (
            self.spin * self.span <= MANY_TURNS
        ):  # air brakes each axis at a rate of its own, which would pass for any of the others
            uneven = term("drag_linear", "uneven air drag", "add --torque air-drag", air, 0.0, False)
            return [uneven._replace(is_ordinary=True)]
        terms = [term("eddy", "eddy braking", "add --torque eddy", eddy, 0.01)]
        if not any(torque.brakes for torque in body.torques):
            terms.append(term("drag", "drag", "add --free drag", drag, 0.01, False))
        laws = {law: getattr(body, law, None) is not None for law in ("gamma", "beta")}
        if laws["gamma"]:
            terms.append(term("beta", "another law of damping", "try --free beta", other_law, 0.0, False))
        if laws["beta"]:
            terms.append(term("gamma", "another law of damping", "try --free gamma", damping, 0.0, False))
        elif laws["gamma"]:
            terms.append(term("gamma", "another strength of damping", "leave gamma out of --set", damping, 0.0, False))
        elif not any(part.has_state for part in (*body.parts, *body.implied())):
            terms.append(term("gamma", "internal damping", "use --model dissipative", damping, 0.01))
        return terms

    def misalignment(self) -> Term:
        def effect(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return crossed(rates)

        size = " of {:g} deg", 180 / np.pi
        return Term("misalignment", "a gyro misalignment", "add --free misalignment", effect, 0.01, 0.2, *size)

    def delay(self, driven: bool) -> Term:
        def effect(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            if not driven or len(time) < 2:
                return -self.acceleration(rates)[None]
            return -np.gradient(rates, axis=1)[None] / np.maximum(np.gradient(time), 1e-9 * self.span)

        usual, size = 0.02 / self.spin, (" of {:g} ms", 1e3)
        parameter, name = ("input_delay", "a lag of the logged input") if driven else ("delay", "a gyro delay")
        return Term(parameter, name, f"add --free {parameter}", effect, usual, 30 * usual, *size)

    def other_moments(self) -> Term:
        def effect(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
            spins, changes = (self.moments[:, None] * (self.axes.T @ one) for one in (rates, self.acceleration(rates)))
            turned = np.tensordot(self.axes.T, crossed(rates), 1)
            return self.inverse @ (spins[:, None] * turned - changes[:, None] * self.axes.T[:, :, None])

        name, remedy = "an error in the given moments", "set one moment only, or give their errors (--set I1=30+-0.3)"
        return Term("", name, remedy, effect, 0.0, 0.1, *_PERCENT, in_motion=True)
