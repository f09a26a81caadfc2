"""Every analysis draws itself, with its own numbers, in a figure that a fresh notebook can show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfit

TUMBLER = rbfit.RigidBody(I1=2.0, I2=3.0, I3=4.0, w0=[0.0, 1.0, 0.0])


def drawn(found, panel=0):
    return [np.array(line.get_data()) for line in found.plot().axes[panel].lines]


def test_a_figure_shows_in_a_notebook_and_is_saved_on_request(drift_fit, tmp_path):
    assert drift_fit.data[0].plot(tmp_path / "record.svg")._repr_png_().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "record.svg").read_text()


def test_a_prediction_draws_its_curve_and_a_sensitivity_its_bars(drift_fit):
    found = rbfit.predict(drift_fit, observables=["nutation"])
    assert_allclose(drawn(found)[0][1], np.degrees(found.values["nutation"]))
    bars = rbfit.sensitivity(drift_fit, until=("nutation", 0.5)).plot().axes[0].patches
    assert bars[0].get_width() == pytest.approx(-1)  # a time goes as 1 / rate


def test_intervals_are_drawn_between_their_ends(drift_fit):
    found = rbfit.intervals(drift_fit, names=["nu0"])
    assert_allclose(drawn(found)[1][0], np.degrees(found["nu0"]))


def test_the_middle_axis_has_an_eigenvalue_in_the_growing_half():
    for points in (drawn(rbfit.linearize(TUMBLER))[0], drawn(rbfit.stability(TUMBLER), 1)[0]):
        assert points[0].max() == pytest.approx(8**-0.5)
