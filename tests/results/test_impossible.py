"""Saved results that a tool has edited and signed again."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import rbfit
from rbfit.results.saved.versions import checksum

SAVED = (Path(__file__).parent / "version1/drift.json").read_text()


@pytest.mark.parametrize(
    ("place", "value", "says"),
    [
        (("fit", "parameters"), [], "no parameters"),
        (("fit", "parameters", 0, "name"), "other", "lacks other"),
        (("fit", "estimates"), [], "estimates"),
        (("fit", "estimates", 0, "value"), [1, 2], "estimates"),
        (("fit", "estimates", 0, "error"), -1, "negative"),
        (("fit", "estimates", 0, "unit"), None, "not text"),
        (("fit", "sources"), [], "sources"),
        (("fit", "values"), [], "no fitted model"),
        (("fit", "values", 0, "C"), [1, 2], "wrong shape"),
        (("fit", "residuals", "nutation"), [0.0], "differ in length"),
        (("fit", "noise"), {}, "noise"),
        (("fit", "statistics", "points"), 0, "count"),
        (("fit", "samples"), 1e999, "infinity"),
        (("windows", 1, "parameters"), [], "no parameters"),
        (("options",), {"loss": "squared"}, "options"),
        (("records", 0, "time"), [], "no valid times"),
        (("records", 0, "time", 0), 1e9, "out of order"),
        (("records", 0, "channels"), {}, "no channel"),
        (("records", 0, "clock", "scale"), 0, "clock"),
    ],
)
def test_impossible_content_is_refused_as_damage(place, value, says, tmp_path):
    content = json.loads(SAVED)
    reduce(getitem, place[:-1], content)[place[-1]] = value
    (tmp_path / "a.json").write_text(json.dumps(content | {"checksum": checksum(json.dumps(content))}))
    with pytest.raises(rbfit.InputError, match=f"damaged: .*{says}"):
        rbfit.load(tmp_path / "a.json")
