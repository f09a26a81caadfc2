import dataclasses
import hashlib
import json
import sys
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from support import drift_record, euler_rates

import rbfit
from rbfit.models import catalog
from rbfit.models.parameters import Tied
from rbfit.results.findings import Chosen, Milestone, Update

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "version1/expected.json").read_text())


def reopened(result, folder, **options):
    result.save(folder / "result.json")
    return rbfit.load(folder / "result.json", **options)


def unfitted(model):
    """A result that holds a model and costs no compilation."""
    return rbfit.Result.failure(model, drift_record(samples=3), "", {"optimizer": "lm", "loss": "huber", "widen": True})


def assert_same_model(first, second):
    def numbers(leaf):
        return vars(leaf) if isinstance(leaf, rbfit.Free | rbfit.Known | Tied) else leaf

    assert jax.tree.structure(first) == jax.tree.structure(second)
    np.testing.assert_equal(*([numbers(leaf) for leaf in jax.tree.leaves(model)] for model in (first, second)))


def assert_same(first, second):
    assert first.to_dict() == second.to_dict() and repr(first) == repr(second) and first.options == second.options
    for name in ("residuals", "noise", "spread", "sources", "linearisation", "statistics", "covariance"):
        np.testing.assert_equal(getattr(first, name), getattr(second, name))
    for pair in zip((first.setup, *first.models), (second.setup, *second.models), strict=True):
        assert_same_model(*pair)
    for a, b in zip(first.data, second.data, strict=True):
        np.testing.assert_equal((a.time, a.channels, a.sigma), (b.time, b.channels, b.sigma))
        assert a.source == b.source
    for pair in zip(first.windows, second.windows, strict=True):
        assert_same(*pair)


def signed(content):
    """A file as the format's description says to write it."""
    content = {
        key: value for key, value in json.loads(json.dumps(content), parse_int=float).items() if key != "checksum"
    }
    digest = hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    return json.dumps(content | {"version": 1, "checksum": digest})


def test_results_come_back_whole(beta_fit, rigid_fit, tmp_path):
    gappy = drift_record(1).nutation.copy()
    second = rbfit.Telemetry(time=drift_record().time, nutation=gappy, other=np.where(gappy > 1, np.nan, 1.0))
    joint = rbfit.fit(rbfit.Rimrott(rate=rbfit.Free(1e-4, lower=0, upper=np.inf)), [drift_record(), second])
    exact = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=[0, 1e5], nutation=[0.1, 1.2]))
    given = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=second.time, nutation=gappy, sigma=0.005))
    for result in (beta_fit, rigid_fit, joint, exact, given):
        assert_same(reopened(result, tmp_path), result)


def test_a_loaded_result_can_be_analysed_again(beta_fit, tmp_path):
    loaded = reopened(beta_fit, tmp_path)
    assert rbfit.fit(loaded.setup, loaded.data, **loaded.options).values == beta_fit.values
    assert rbfit.intervals(loaded, names=["beta"]).bounds == rbfit.intervals(beta_fit, names=["beta"]).bounds
    assert rbfit.predict(loaded).to_dict() == rbfit.predict(beta_fit).to_dict()


@pytest.mark.parametrize("name", catalog.MODELS)
def test_every_model_comes_back(name, tmp_path):
    model = catalog.model_class(name)()
    first, declared = next(iter(model.parameters().items()))
    model = model.replace(**{first: rbfit.Free(prior=(np.full(declared.shape, 0.5), 0.1), upper=3.0)})
    assert_same_model(reopened(unfitted(model), tmp_path).setup, model)


def test_parts_tables_and_static_fields_come_back(tmp_path):
    inputs = rbfit.KnownInputs([0.0, 1.0, 1.0], torque=[[0, 0, 6.0], [0, 0, 6.0], [0, 0, 0]])
    drag = rbfit.AirDrag(drag_linear=rbfit.Known([0.1, 0.2, 0.3], 0.01))
    model = rbfit.KaneDamperBody(I1=2.0, implicit=True, torques=(drag, rbfit.GravityGradient(mu=4e14), inputs))
    assert_same_model(reopened(unfitted(model), tmp_path).setup, model)


def test_every_part_torque_and_sensor_comes_back(tmp_path):
    parts = [catalog.part_class(name)() for name in catalog.PARTS] + [rbfit.SpringMass(mass=rbfit.Known(2.0, 0.1))]
    sensors = [rbfit.Accelerometer(), rbfit.SunSensor(), rbfit.Magnetometer(reference=([0.0, 1.0], np.eye(3)[:2]))]
    model = rbfit.RigidBody(parts=parts, torques=[rbfit.Eddy()], sensors=sensors, scale=rbfit.Free())
    assert_same_model(reopened(unfitted(model), tmp_path).setup, model)


def test_ties_and_values_of_each_record_come_back(tmp_path):
    model = rbfit.RigidBody(I2=Tied("I1"), bias=rbfit.Free(per_record=True), drag=rbfit.Free())
    assert_same_model(reopened(unfitted(model), tmp_path).setup, model)


def test_every_field_of_a_result_is_saved(drift_fit, tmp_path):
    told = dataclasses.replace(drift_fit, assumptions=("No torque acts.",), choice="It fits best.", losses=(2.0, 1.0))
    update = Update(False, "They differ.", 3, 1, (("new.csv", "0a"),), Milestone(5.0, 1.0, 9.0, 8.0, np.inf))
    told = dataclasses.replace(told, process_noise={"pace": 0.1}, chosen=Chosen(("A",), np.inf), updates=(update,))
    told = dataclasses.replace(told, torques={"dipole": 2e-6})
    loaded = reopened(told, tmp_path)
    assert (loaded.assumptions, loaded.choice, loaded.provenance["version"]) == (told.assumptions, told.choice, 3)
    for name in ("losses", "process_noise", "torques", "chosen", "updates"):
        assert getattr(loaded, name) == getattr(told, name)
    for shown in (repr(loaded), loaded._repr_html_(), json.dumps(loaded.to_dict())):
        assert "No torque acts." in shown and "It fits best." in shown
    # A new field needs a place in the file, a migration, and a line above.
    assert [field.name for field in dataclasses.fields(rbfit.Result)][-3:] == ["torques", "chosen", "updates"]


def test_a_function_as_an_option_is_saved_by_name(drift_fit, tmp_path):
    result = dataclasses.replace(drift_fit, options=drift_fit.options | {"loss": np.square, "start": "given"})
    loaded = reopened(reopened(result, tmp_path), tmp_path)
    assert loaded.values == result.values and loaded.options["start"] == "given"
    with pytest.raises(rbfit.InputError, match="loss=square"):
        loaded.options["loss"](0.0)
    assert reopened(result, tmp_path, loss=np.square).options == result.options


def test_a_model_of_ones_own_needs_its_class(line, line_fit, tmp_path):
    assert_same(reopened(line_fit, tmp_path, model=line), line_fit)
    with pytest.raises(rbfit.InputError, match="model=Line"):
        reopened(line_fit, tmp_path)


def test_a_function_in_a_model_comes_from_the_callers_instance(line, tmp_path):
    class Shaped(line):
        shape: Callable = eqx.field(static=True, kw_only=True)

    result = unfitted(Shaped(x0=2.0, shape=np.sin))
    loaded = reopened(result, tmp_path, model=Shaped(shape=np.sin)).setup
    assert loaded.shape is np.sin and loaded.x0 == 2.0
    with pytest.raises(rbfit.InputError, match="Pass the model itself"):
        reopened(result, tmp_path, model=Shaped)


def test_version_1_of_a_drift_fit_still_opens():
    result = rbfit.load(HERE / "version1/drift.json")
    assert result.provenance["version"] == 1 and result.provenance["libraries"]["rbfit"] == "0.1.0"
    assert [len(digest) for digest in result.provenance["inputs"].values()] == [64]
    assert result.setup.A.error == 0.6 and len(result.windows) == 2
    assert abs(result.values["beta"] - 3.232621e-6) < 3 * result.errors["beta"]
    again = rbfit.fit(result.setup, result.data, **result.options)
    assert again.values == pytest.approx(result.values, rel=1e-5)
    np.testing.assert_allclose(rbfit.predict(result).errors["nutation"], rbfit.predict(again).errors["nutation"], 1e-2)


def test_version_1_of_a_body_with_parts_still_opens():
    """The synthetic body has moments 0.45, 0.75 and 1 and a drag of 0.01/s, and is pushed only after the record."""
    result = rbfit.load(HERE / "version1/body.json")
    rates = rbfit.simulate(result.model, result.data[0].time)["rates"]
    np.testing.assert_allclose(rates + result.residuals["rates"], result.data[0].rates, atol=1e-6)
    truth = euler_rates(np.diag([0.45, 0.75, 1.0]), [0.9, 0.5, 1.1], result.data[0].time, 0.01)
    np.testing.assert_allclose(rates, truth, atol=0.02)
    torque = rbfit.simulate(result.model, np.linspace(20, 30, len(truth)))["torque"]
    np.testing.assert_allclose(torque[-1], [0, 0, 0.1])


@pytest.mark.parametrize("name", RELEASED)
def test_what_the_first_release_saved_opens_whole(name, tmp_path):
    result = rbfit.load(HERE / f"version1/synthetic_{name}.json")
    found = result.to_dict()
    assert {key: found[key] for key in RELEASED[name]} == RELEASED[name]
    assert (result.provenance["version"], result.assumptions, result.choice) == (1, (), "")
    assert_same(reopened(result, tmp_path), result)
    # The model must still mean the same motion: the saved data less the saved residuals.
    record, (channel, residuals) = result.data[-1], next(iter(result.residuals.items()))
    motion = np.asarray(rbfit.simulate(result.models[-1], record.time - record.time[0])[channel])
    if channel == "quaternion":  # its residuals are angles
        angles = 2 * np.arccos(np.abs(np.vecdot(motion, record[channel])))
        np.testing.assert_allclose(angles, np.linalg.norm(residuals, axis=1), atol=1e-6)
    else:
        np.testing.assert_allclose(motion + residuals[-len(record) :], record[channel], atol=1e-6)


def test_a_file_may_be_reformatted(tmp_path):
    content = json.loads((HERE / "version1/drift.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps(content, indent=2, sort_keys=True), encoding="utf-8-sig")
    assert repr(rbfit.load(tmp_path / "a.json")) == repr(rbfit.load(HERE / "version1/drift.json"))


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is cut short"),
        (lambda text: text.replace("120.0", "121.0", 1), "damaged: .* checksum"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*Upgrade"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "version number"),
        (lambda text: signed(json.loads(text) | {"fit": {}}), "damaged: it lacks 'estimates'"),
        (lambda text: signed(json.loads(text) | {"records": 3}), "damaged"),
        (lambda text: signed(json.loads(text.replace('"C": 20.0', '"C": -20.0'))), "damaged: C .* positive"),
        (lambda text: signed(json.loads(text.replace('"Rimrott"', '"Future"'))), "'Future'.*Upgrade"),
        (lambda text: signed(json.loads(text.replace('"Rimrott"', '"load"'))), "this rbfit lacks"),
        (lambda text: "time,nutation\n0,1\n", "not a saved rbfit result"),
        (lambda text: "[" * 100_000, "not a saved rbfit result"),
        (lambda text: "", "not a saved rbfit result"),
    ],
)
def test_bad_files_are_refused(change, says, tmp_path):
    (tmp_path / "bad.json").write_text(change((HERE / "version1/drift.json").read_text()))
    with pytest.raises(rbfit.InputError, match=says):
        rbfit.load(tmp_path / "bad.json")


def test_a_module_that_a_file_names_is_not_imported(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Model: ...")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads((HERE / "version1/drift.json").read_text())
    for kind in ("class", "built-in"):
        (tmp_path / "a.json").write_text(
            signed(content | {"model": {"kind": kind, "name": "planted.Model", "fields": {}}})
        )
        with pytest.raises(rbfit.InputError, match="planted.Model"):
            rbfit.load(tmp_path / "a.json")
    assert "planted" not in sys.modules
