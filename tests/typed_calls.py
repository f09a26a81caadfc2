# mypy: warn-unused-ignores
"""For mypy, in `make lint`: the documented calls pass, and each line with an `ignore` is refused."""

import rbfit


def documented(data: rbfit.Telemetry) -> None:
    burn = rbfit.KnownInputs([0.0, 1.0], torque=[[0, 0, 1], [0, 0, 1]])
    craft = rbfit.RigidBody(I3=9.0, parts=[rbfit.Panel(shared="damping"), rbfit.Rotor()], torques=burn)
    craft = rbfit.RigidBody(parts=craft.parts, torques=[burn, rbfit.Eddy()], sensors=rbfit.Gyro())
    result = rbfit.fit(rbfit.Rimrott(A=rbfit.Known(40.0, 0.8), beta=rbfit.Free(1e-6)), data)
    print(result.model.beta, result.models[0].nu0, craft.torques[0].label, rbfit.simulate(result.model, [1.0]))


def mistaken() -> None:
    rbfit.simulat(rbfit.Rimrott(), 1.0)  # type: ignore[attr-defined]
    print(rbfit.Rimrott().bet)  # type: ignore[attr-defined]
    rbfit.Rimrott(bet=1.0)  # type: ignore[call-arg]
    rbfit.RigidBody(parts=[rbfit.Eddy()])  # type: ignore[list-item]
