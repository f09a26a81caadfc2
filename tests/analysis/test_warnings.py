import dataclasses

import pytest

import rbfit
from rbfit.results.result import Flag

FLAG = Flag("missing_term", "A rotor would move the ratios.")
ANALYSES = {
    "predict": rbfit.predict,
    "plan": lambda result: rbfit.plan(result, [31.0, 32.0]),
    "sensitivity": rbfit.sensitivity,
    "intervals": lambda result: rbfit.intervals(result, names=["drag"]),
    "stability": rbfit.stability,
    "linearize": rbfit.linearize,
    "poinsot": rbfit.poinsot,
    "lyapunov_exponent": lambda result: rbfit.lyapunov_exponent(result, 10.0),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_carries_the_warnings_of_its_fit(name, rigid_fit):
    found = ANALYSES[name](dataclasses.replace(rigid_fit, warnings=(FLAG,)))
    assert FLAG in found.warnings
    if hasattr(found, "to_dict"):
        assert FLAG._asdict() in found.to_dict()["warnings"] and FLAG.message in repr(found)
