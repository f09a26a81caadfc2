"""`averaged`: from a craft at the full rate to its slow model."""

from collections.abc import Sequence

import jax.numpy as jnp

from rbfit.errors import InputError
from rbfit.models.base import Model, superseded
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.drift.gyrostat import AveragedGyrostat
from rbfit.models.inertia import MOMENTS, RATIOS, nearest_principal, tensor_of
from rbfit.models.parameters import Known, Value, is_fixed
from rbfit.models.parts.base import Part
from rbfit.models.torques.base import Torque
from rbfit.numerics import rotations


def averaged(craft: Model) -> AveragedBody:
    """The slow model of a hub with any parts and torques. Its cost does not depend on the number of turns.

    On each polhode the parts take up their periodic motion, and their loss and the torques are averaged over it. With
    parts or torques, the observable `averaging_error` estimates the share by which the pace of the drift is off. Where
    a torque needs the attitude, `heading` is the direction of the momentum. `jit`, `grad` and `vmap` apply.

    A preset's part has its name as in any craft: `damping` of a `KaneDamperBody` becomes `kane_damping`.

    >>> import rbfit
    >>> sphere = rbfit.KaneDamper(J=3e-4, damping=5e-5)
    >>> craft = rbfit.RigidBody(I1=40.0, I2=39.0, I3=10.0, w0=[0.01, 0, 0.4], parts=[sphere])
    >>> float(rbfit.averaged(craft).values()["kane_damping"])
    5e-05
    """
    if isinstance(craft, AveragedBody):
        return craft
    if not isinstance(craft, Body):
        raise InputError(
            f"averaged takes a craft such as rbfit.RigidBody(parts=[...]), not {getattr(craft, 'label', craft)!r}."
        )
    kind = type(craft)
    if superseded(kind, "attached", "vector_field", "dynamics", "equations") or kind.hub_torque not in (
        Body.hub_torque,
        DissipativeBody.hub_torque,
    ):
        raise InputError(
            f"{craft.label} has equations of its own, which cannot be averaged. Put them into a Part or a Torque on a "
            "RigidBody."
        )
    body = AveragedBody.taken_from(craft).filled(_hub_values(craft))
    parts, torques = craft.all_of(Part), craft.all_of(Torque)
    if not craft.dissipates():
        body = body.filled({"gamma": 0.0})
    slow = carrying(body, parts, torques)
    if isinstance(slow, AveragedCraft):
        slow = slow.filled({"hub_mass": craft.hub_mass, "attitude0": craft.attitude0})
    return slow.replace()


def carrying(
    body: AveragedBody, parts: Sequence[Part], torques: Sequence[Torque], solved: bool = False
) -> AveragedBody:
    """With these in place of any that it has. With none it has a closed form, unless it is to be `solved`."""
    has_rotor = any(type(part).stored_momentum is not Part.stored_momentum for part in parts)
    kind = AveragedGyrostat if has_rotor else AveragedCraft if parts or torques or solved else AveragedBody
    return kind.taken_from(body).filled({"parts": tuple(parts), "torques": tuple(torques)})


def _hub_values(craft: Body) -> dict[str, Value]:
    """Those that the slow model takes in another form."""
    values: dict[str, Value] = {}
    if craft.inertia is not None:
        moments, turn = nearest_principal(tensor_of(jnp.asarray(_number(craft, "inertia"))))
        values = dict(zip(MOMENTS, moments, strict=True)) | {"axes": rotations.to_rotation_vector(turn)}
    elif craft.mentions(*RATIOS):
        values = {"I1": craft.ratio_min, "I2": craft.ratio_mid, "I3": 1.0}
    has_angle = is_fixed(craft.nu0) and is_fixed(craft.H) and (craft.all_of(Part) or craft.inertia is not None)
    axes = values.get("axes", craft.axes)
    if has_angle and all(is_fixed(values.get(name, getattr(craft, name))) for name in MOMENTS):
        rates = craft.numeric().initial_rates()  # there they are the hub's alone
    elif is_fixed(craft.w0) and axes is not None:
        rates = jnp.asarray(_number(craft, "w0"))
    else:
        return values
    if axes is not None:
        turn = rotations.from_rotation_vector(
            jnp.asarray(values["axes"] if "axes" in values else _number(craft, "axes"))
        )
        rates = rotations.rotate(rotations.conjugate(turn), rates)
    return values | {"w0": rates, "nu0": None, "H": None}


def _number(craft: Body, name: str) -> Value:
    if not is_fixed(value := getattr(craft, name)) or isinstance(value, Known):
        raise InputError(
            f"the slow model has the principal moments, and the rates about their axes, so {name} must be a plain "
            f"number here. Give the craft as I1, I2, I3, nu0 and H, or free the slow model's own parameters."
        )
    return value
