from itertools import product

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import rbfit

SEQUENCES = ["".join(axes) for axes in product("XYZ", repeat=3) if axes[0] != axes[1] != axes[2]]
RANDOM = Rotation.from_quat(np.random.default_rng(0).normal(size=(50, 4)))
RATES = np.random.default_rng(1).normal(size=(50, 3))


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_conversions_agree_with_scipy(sequence):
    euler, angles = rbfit.EulerAngles(sequence), RANDOM.as_euler(sequence)
    assert_allclose(euler.angles(RANDOM.as_quat()), angles, atol=1e-12)
    assert_allclose(euler.angles(-RANDOM.as_quat()), angles, atol=1e-12)
    assert (Rotation.from_quat(np.array(euler.quaternion(angles))) * RANDOM.inv()).magnitude().max() < 1e-12


@pytest.mark.parametrize("sequence", ["ZYX", "ZXZ", "XYZ"])
def test_rates_are_the_derivative_of_scipys_angles(sequence):
    euler, angles = rbfit.EulerAngles(sequence), RANDOM.as_euler(sequence)
    later, earlier = ((RANDOM * Rotation.from_rotvec(RATES * step)).as_euler(sequence) for step in (1e-6, -1e-6))
    change = euler.angle_rates(angles, RATES)
    assert_allclose(change, (later - earlier) / 2e-6, atol=1e-7)
    assert_allclose(euler.body_rates(angles, change), RATES, atol=1e-12)


def test_the_yaw_pitch_roll_rate_equations():
    _, pitch, roll = (angles := RANDOM.as_euler("ZYX")).T
    w1, w2, w3 = RATES.T
    across = w2 * np.sin(roll) + w3 * np.cos(roll)
    expected = [across / np.cos(pitch), w2 * np.cos(roll) - w3 * np.sin(roll), w1 + across * np.tan(pitch)]
    assert_allclose(rbfit.EulerAngles("ZYX").angle_rates(angles, RATES), np.transpose(expected), atol=1e-11)


@pytest.mark.parametrize(("sequence", "middle"), [("ZYX", np.pi / 2), ("ZYX", -np.pi / 2), ("ZXZ", 0), ("ZXZ", np.pi)])
def test_gimbal_lock_keeps_the_attitude_and_a_finite_derivative(sequence, middle):
    euler, locked = rbfit.EulerAngles(sequence), Rotation.from_euler(sequence, [0.4, middle, -1.1])
    angles = np.array(euler.angles(locked.as_quat()))
    assert angles[2] == 0
    assert (Rotation.from_euler(sequence, angles) * locked.inv()).magnitude() < 1e-12
    assert np.isfinite(jax.jit(jax.jacrev(euler.angles))(locked.as_quat())).all()


@pytest.mark.parametrize("sequence", ["zyx", "ZZX", "ZY", None])
def test_a_bad_sequence_is_refused(sequence):
    with pytest.raises(rbfit.InputError, match="ZYX"):
        rbfit.EulerAngles(sequence)


def test_a_wrong_shape_is_refused():
    with pytest.raises(rbfit.InputError, match="4 numbers"):
        rbfit.EulerAngles("ZYX").angles([0.0, 0.0, 1.0])
