import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rbfit.errors import InputError
from rbfit.telemetry import Telemetry

NAN = np.nan


def test_rows_are_sorted_and_empty_ones_dropped():
    data = Telemetry(time=[3, 1, NAN, 2, 0], nutation=[0.3, 0.1, 0.5, NAN, 0.0], sigma=[3, 1, 5, NAN, 9])
    assert_array_equal([data.time, data["nutation"], data.sigma["nutation"]], [[0, 1, 3], [0, 0.1, 0.3], [9, 1, 3]])
    assert data.source.dropped == {"no time": 1, "no value": 1}
    assert (len(data), data.name, data.segments()) == (3, "", [data])


@pytest.mark.parametrize(
    ("sigma", "expected"),
    [(2, [[2, 2, 2], [2, 2, 2]]), ([1, 2, 3], [[1, 2, 3], [1, 2, 3]]), ([1, 2], [[1, 1, 1], [2, 2, 2]])],
)
def test_sigma_is_broadcast(sigma, expected):
    assert_array_equal(Telemetry([0, 1], rates=np.ones((2, 3)), sigma=sigma).sigma["rates"], expected)


def test_masked_cells_are_missing_and_quaternions_normalised():
    rates = np.ma.masked_greater([[1.0, 2.0, 99.0]], 50)
    data = Telemetry([0], rates=rates, quaternion=[[0, 0, 0.606, 0.808]], heat=[4.0], sigma={"heat": 1})
    assert_array_equal(data.rates, [[1, 2, NAN]])
    assert_allclose(data.quaternion, [[0, 0, 0.6, 0.8]])
    assert list(data.sigma) == ["heat"]


def test_a_record_cannot_be_changed_even_after_copying():
    values = np.array([0.1, 0.2])
    original = Telemetry([0, 1], nutation=values)
    values[0] = 1.0
    for data in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert_array_equal(data.nutation, [0.1, 0.2])
        with pytest.raises(AttributeError, match="immutable"):
            data.time = values
        with pytest.raises(ValueError, match="read-only"):
            data.nutation[0] = 1.0
        assert not hasattr(data, "rates")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({}, "needs a channel"),
        ({"nutation": [5.5, 86]}, "degrees"),
        ({"nutation": [0.1]}, "shape"),
        ({"nutation": [0.1, np.inf]}, "infinite at index 1"),
        ({"nutation": ["a", "b"]}, "real numbers"),
        ({"nutation": [NAN, NAN]}, "Every row"),
        ({"rates": np.ones((3, 2))}, "Transpose"),
        ({"quaternion": np.ones((2, 4))}, "norm 2"),
        ({"nutation": [0, 1], "sigma": 0}, "positive"),
        ({"nutation": [0, 1], "sigma": [1, 2, 3]}, "shape"),
        ({"nutation": [0, 1], "sigma": {"rates": 1}}, "not a channel"),
        ({"nutation": [0, 1], "spin_rate": [1, 1], "sigma": 1}, "which one"),
    ],
)
def test_bad_arrays_are_refused(arguments, says):
    with pytest.raises(InputError, match=says):
        Telemetry([0, 1], **arguments)


def test_reading_a_csv_imports_nothing_heavy(tmp_path):
    path = tmp_path / "synthetic.csv"
    path.write_text("time [s],nutation [deg]\n0,1\n1,2\n")
    code = "import sys, rbfit.telemetry as t; t.read(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True).stdout
    assert not {"jax", "scipy", "pandas", "polars", "python_calamine", "charset_normalizer"} & set(modules.split())
