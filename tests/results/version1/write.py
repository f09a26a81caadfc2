"""Write the `synthetic_*` results here, and what each must still give. Run it in this folder, with rbfit 0.1.0."""

import json
from pathlib import Path

import numpy as np

import rbfit

random = np.random.default_rng(0)
BODY, W0 = {"I1": 10.0, "I2": 8.0, "I3": 5.0}, [0.3, 0.2, 1.0]
TIME = np.linspace(0, 15, 20)


def record(truth, channel="rates", **more):
    clean = np.asarray(rbfit.simulate(truth, TIME)[channel])
    return rbfit.Telemetry(time=TIME, **{channel: np.round(clean + random.normal(0, 1e-3, clean.shape), 4)}, **more)


def dated(angles):
    rows = [f"2024-03-{day + 1:02}T06:00:00Z,{angle:.3f},0.06" for day, angle in enumerate(np.degrees(angles))]
    path = Path("synthetic_dated.csv")
    path.write_text("\n".join(["time,nutation [deg],nutation sigma [deg]", *rows]))
    found = rbfit.read(path)
    path.unlink()
    return found


def fits():
    throws = [record(rbfit.RigidBody(**BODY, w0=w0, bias=[0.01, -0.02, 0.0])) for w0 in (W0, [1.0, 0.3, 0.2])]
    yield "joint_bias", rbfit.RigidBody(bias=rbfit.Free()), throws
    torque = np.round(np.column_stack([0.1 * TIME, 0 * TIME + 0.2, -0.05 * TIME]), 3)
    driven = rbfit.RigidBody(**BODY, w0=W0, torques=rbfit.KnownInputs(TIME, torque=torque))
    yield "logged_torque", rbfit.RigidBody(), record(driven, torque=torque)
    yield "known_inputs", rbfit.RigidBody(torques=driven.torques), record(driven)
    kane = rbfit.KaneDamperBody(**BODY, w0=W0, J=0.5, damping=0.3)
    yield "kane", rbfit.KaneDamperBody(**BODY, J=rbfit.Known(0.5, 0.01)), record(kane)
    hub = BODY | {"mass": 1.0, "arm": 0.6}
    spring = rbfit.SpringDamperBody(**hub, w0=W0, stiffness=2.0, damping=0.4)
    yield "spring_damper", rbfit.SpringDamperBody(**hub), record(spring)
    lossy = rbfit.DissipativeBody(**BODY, w0=W0, gamma=3e-3)
    yield "dissipative", rbfit.DissipativeBody(), record(lossy)
    yield "attitude", rbfit.RigidBody(), record(rbfit.RigidBody(**BODY, w0=W0, attitude0=[0.1, 0.2, 0.3]), "quaternion")
    angles = record(rbfit.Rimrott(nu0=0.1, rate=0.3), "nutation")
    yield "averaged", rbfit.AveragedBody(), angles
    yield "dated_prior", rbfit.Rimrott(nu0=rbfit.Free(prior=(0.1, 0.05))), dated(angles.nutation)


if __name__ == "__main__":
    assert rbfit.__version__ == "0.1.0"
    expected = {}
    for name, model, data in fits():
        result = rbfit.fit(model, data)
        result.save(f"synthetic_{name}.json")
        found = result.to_dict()
        expected[name] = {key: found[key] for key in ("model", "samples", "estimates", "warnings", "records", "rms")}
    Path("expected.json").write_text(json.dumps(expected) + "\n")
