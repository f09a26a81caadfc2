"""The attitude types of a CCSDS AEM, each turned into the standard channels."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.attitude import conjugate, from_euler, multiply, rates_from_euler, rotate, to_euler

# How many numbers follow the epoch.
WIDTHS = {
    "QUATERNION": 4,
    "QUATERNION/DERIVATIVE": 8,
    "QUATERNION/RATE": 7,
    "QUATERNION/ANGVEL": 7,
    "EULER_ANGLE": 3,
    "EULER_ANGLE/RATE": 6,
    "EULER_ANGLE/DERIVATIVE": 6,
    "EULER_ANGLE/ANGVEL": 6,
    "SPIN": 4,
    "SPIN/NUTATION": 7,
    "SPIN/NUTATION_MOM": 7,
}
_BODY = re.compile(
    r"SC_BODY|BODY|INSTRUMENT|ACTUATOR|ACC_|AST_|CSS|DSS|ESA_|GYRO|IMU|MTA|RW_|SA_|SENSOR|STARTRACKER|TAM"
)
_INERTIAL = re.compile(r"EME2000|J2000|ICRF|GCRF|MCI|TOD|MOD|TEME|MEME|B1950|ECI|ECLIP")


def body_is_a(meta: Mapping[str, str]) -> bool:
    """The standard lets either frame be the spacecraft's. It is B unless only A has a spacecraft frame's name."""
    a, b = meta["REF_FRAME_A"].upper(), meta["REF_FRAME_B"].upper()
    return bool((_BODY.match(a) and not _BODY.match(b)) or (_INERTIAL.match(b) and not _INERTIAL.match(a)))


def reference_frame(meta: Mapping[str, str]) -> str:
    return meta["REF_FRAME_B" if body_is_a(meta) else "REF_FRAME_A"]


def is_inertial(frame: str) -> bool:
    return _INERTIAL.match(frame.upper()) is not None


def to_channels(meta: Mapping[str, str], numbers: np.ndarray, version: int) -> dict[str, np.ndarray]:
    """The attitude of the body in the other frame, and its rates in body axes where the type has them."""
    family, _, extra = meta["ATTITUDE_TYPE"].upper().partition("/")
    if family == "SPIN":
        return _spin(extra, numbers)

    # First the attitude and the rates of the frame that the rotation leads to, in the frame that it starts from.
    rates = None
    if family == "QUATERNION":
        scalar = _choice(meta, "QUATERNION_TYPE", ("FIRST", "LAST"), "LAST" if version > 1 else None)
        order = np.array([1, 2, 3, 0] if scalar == "FIRST" else [0, 1, 2, 3])
        norm = np.linalg.norm(numbers[:, :4], axis=1, keepdims=True)
        q = numbers[:, order] / norm
        if extra == "DERIVATIVE":
            rates = 2 * multiply(conjugate(q), numbers[:, 4 + order] / norm)[:, :3]
        elif extra == "RATE" and "EULER_ROT_SEQ" in meta:
            rates = rates_from_euler(_sequence(meta), to_euler(_sequence(meta), q), np.radians(numbers[:, 4:]))
    else:
        angles = np.radians(numbers[:, :3])
        q = from_euler(_sequence(meta), angles)
        if extra in ("RATE", "DERIVATIVE"):
            rates = rates_from_euler(_sequence(meta), angles, np.radians(numbers[:, 3:]))
    a_to_b = _choice(meta, "ATTITUDE_DIR", ("A2B", "B2A"), "A2B" if version > 1 else None) == "A2B"
    if extra == "ANGVEL":
        names = ("REF_FRAME_A", meta["REF_FRAME_A"].upper(), "REF_FRAME_B", meta["REF_FRAME_B"].upper())
        in_b = _choice(meta, "ANGVEL_FRAME", names, None) in names[2:]
        rates = np.radians(numbers[:, -3:])
        rates = rates if in_b == a_to_b else rotate(conjugate(q), rates)

    if a_to_b == body_is_a(meta):  # the rotation starts from the body
        q, rates = conjugate(q), None if rates is None else -rotate(q, rates)
    if (family, extra) == ("QUATERNION", "RATE") and rates is None:
        rates = np.radians(numbers[:, 4:])
        rates = rates if _rates_in_body(meta) else rotate(conjugate(q), rates)
    return {"quaternion": q} if rates is None else {"quaternion": q, "rates": rates}


def _rates_in_body(meta: Mapping[str, str]) -> bool:
    names = ("REF_FRAME_A", meta["REF_FRAME_A"].upper(), "REF_FRAME_B", meta["REF_FRAME_B"].upper())
    return "RATE_FRAME" not in meta or (_choice(meta, "RATE_FRAME", names, None) in names[:2]) == body_is_a(meta)


def _spin(extra: str, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """A right ascension and a declination place the body's z axis in the outer frame, whichever that is."""
    alpha, delta, angle, angle_rate = np.radians(numbers[:, :4]).T
    q = from_euler("zxz", np.column_stack([alpha + np.pi / 2, np.pi / 2 - delta, angle]))
    if not extra:
        return {"quaternion": q, "spin_rate": angle_rate}
    if extra == "NUTATION":
        nutation, period, phase = np.radians(numbers[:, 4]), numbers[:, 5], np.radians(numbers[:, 6])
        precession = np.divide(2 * np.pi, period, out=np.zeros_like(period), where=period != 0)
        momentum = _direction(-phase, np.pi / 2 - nutation)
    else:
        momentum = rotate(conjugate(q), _direction(*np.radians(numbers[:, 4:6]).T))
        nutation = np.arctan2(np.hypot(momentum[:, 0], momentum[:, 1]), momentum[:, 2])
        precession = np.radians(numbers[:, 6])
    # The body turns about the momentum at the precession rate, and about its own axis at the spin angle's rate.
    rates = precession[:, None] * momentum
    rates[:, 2] += angle_rate
    return {"quaternion": q, "rates": rates, "nutation": nutation}


def _direction(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    level = np.cos(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)])


def _choice(meta: Mapping[str, str], key: str, allowed: tuple[str, ...], default: str | None) -> str:
    value = meta.get(key, default or "").upper()
    if value not in allowed:
        found = f"is {meta[key]!r}" if key in meta else "is missing"
        raise InputError(f"{key} {found}. Set it to {' or '.join(allowed)}.")
    return value


def _sequence(meta: Mapping[str, str]) -> str:
    sequence = meta.get("EULER_ROT_SEQ", "").lower().translate(str.maketrans("123", "xyz"))
    if not re.fullmatch(r"(?!.*(.)\1)[xyz]{3}", sequence):
        found = f"is {meta['EULER_ROT_SEQ']!r}" if sequence else "is missing"
        raise InputError(f"EULER_ROT_SEQ {found}. Set it to three axes, such as 312 or ZXZ.")
    return sequence
