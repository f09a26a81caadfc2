import numpy as np
import pytest

import rbfit
from rbfit.models.parameters import Tied, is_fixed, ties_of


def test_a_tied_parameter_follows_the_number_at_the_end_of_its_chain():
    body = rbfit.RigidBody(I1=rbfit.Known(6.0, 0.1), I2=Tied("I3"), I3=Tied("I1"), w0=[0.1, 0.2, 0.3])
    assert not is_fixed(body.I2)
    assert ties_of(body.values(), body.parameters()) == {"I2": "I1", "I3": "I1"}
    np.testing.assert_allclose(rbfit.simulate(body, 50.0)["rates"], [0.1, 0.2, 0.3])  # a sphere
    assert body.replace(I1=rbfit.Free()).numeric().I2 is None


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"I2": Tied("i1")}, "Did you mean I1"),
        ({"I2": Tied("I2")}, "circle"),
        ({"I1": Tied("I2"), "I2": Tied("I1")}, "circle"),
        ({"I2": Tied("drag")}, "unit"),
    ],
)
def test_a_tie_that_cannot_hold_is_refused(values, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.RigidBody(**values).numeric()


def test_per_record_survives_conversion():
    assert rbfit.Rimrott(rate=rbfit.Free(1, per_record=True)).replace(nu0=0.1).rate.per_record


def test_a_model_prints_its_numbers_as_they_would_be_typed():
    body = rbfit.RigidBody(I1=1.5, I2=rbfit.Known(2.0, 0.25), w0=[0.123, 0, 1], bias=rbfit.Free([0, 0, 0.5]))
    again = eval(repr(body), {name: getattr(rbfit, name) for name in ("RigidBody", "Known", "Free")})
    assert (again.I1, again.I2.error, *again.w0, *again.bias.start) == (1.5, 0.25, 0.123, 0, 1, 0, 0, 0.5)
