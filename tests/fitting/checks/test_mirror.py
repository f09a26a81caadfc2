import numpy as np
import pytest
from support import euler_rates, noisy

import rbfit

TIME = np.linspace(0, 1, 100)


def doubts(moments, signs):
    rates = noisy(euler_rates(np.diag(moments), [3.0, 20.0, 2.0], TIME), 0.002) * signs
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(TIME, rates=rates))
    return [flag.message for flag in result.warnings if flag.code == "check_input"]


def test_a_mirrored_phone_is_noticed_and_its_ratios_are_given():
    (message,) = doubts([0.21, 0.8, 1.0], [1, -1, 1])
    assert "mirror" in message and "0.21 : 0.8 : 1" in message


@pytest.mark.parametrize("moments", [[0.21, 0.8, 1.0], [0.07, 0.935, 1.0]])
def test_flat_bodies_raise_no_alarm(moments):
    assert not doubts(moments, [1, 1, 1])
