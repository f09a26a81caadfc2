"""Check the parts and the torques of a low orbit against Basilisk, on synthetic craft.

Usage: pip install bsk; python benchmarks/basilisk.py

Both integrate the same craft from the same state. The table gives the largest difference in the body rates, and beside
it what the parts do to the rates at all: the difference from the same craft with each stiffness and damping doubled.
For a torque it is the difference from a free body. Basilisk has no eddy currents.
"""

import sys

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import (
    GravityGradientEffector,
    MtbEffector,
    dragDynamicEffector,
    gravityEffector,
    hingedRigidBodyStateEffector,
    linearSpringMassDamper,
    spacecraft,
    sphericalPendulum,
)
from Basilisk.utilities import SimulationBaseClass, macros

import rbfit

HUB = {"I1": 30.0, "I2": 27.0, "I3": 14.0, "hub_mass": 150.0, "w0": [0.15, -0.05, 1.05]}
SPAN, STEP = 120.0, 0.005
LIMIT = 1e-7  # rad/s
FIELD, DENSITY = [2e-5, -3e-5, 1.5e-5], 3e-10  # steady, since Basilisk holds both over each of its steps
DIPOLE, AREA, CENTRE = [20.0, -10.0, 30.0], 2.2 * 4.0, [0.1, -0.05, 0.2]


def column(vector):
    return [[float(value)] for value in vector]


def unit(vector):
    return np.array(vector) / np.linalg.norm(vector)


def spring(part):
    effector = linearSpringMassDamper.LinearSpringMassDamper()
    effector.massInit, effector.k, effector.c = part.mass, part.stiffness, part.damping
    effector.r_PB_B, effector.pHat_B = column(part.position), column(unit(part.direction))
    effector.rhoInit, effector.rhoDotInit = part.displacement0, part.speed0
    return effector


def panel(part):
    """Basilisk's hinge frame has its second axis on the hinge, and the centre of mass on its negative first axis."""
    first, second = -unit(part.direction), unit(part.axis)
    frame = np.array([first, second, np.cross(first, second)])
    effector = hingedRigidBodyStateEffector.HingedRigidBodyStateEffector()
    effector.mass, effector.d, effector.k, effector.c = part.mass, part.length, part.stiffness, part.damping
    effector.r_HB_B, effector.dcm_HB = column(part.position), frame.tolist()
    effector.IPntS_S = (frame @ part.inertia[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ frame.T).tolist()
    effector.thetaInit, effector.thetaDotInit = part.angle0, part.rate0
    return effector


def pendulum(part):
    """Basilisk damps the bob's velocity, where rbfit damps the rate of swing."""
    first = unit(part.direction)
    second = unit(np.cross([0.0, 0.0, 1.0], first))
    effector = sphericalPendulum.SphericalPendulum()
    effector.massInit, effector.pendulumRadius, effector.d = part.mass, part.length, column(part.position)
    effector.D = (part.damping / part.length**2 * np.eye(3)).tolist()
    effector.pHat_01, effector.pHat_02, effector.pHat_03 = map(column, (first, second, np.cross(first, second)))
    effector.phiDotInit, effector.thetaDotInit = part.rate0[0], -part.rate0[1]
    return effector


EFFECTORS = {rbfit.SpringMass: spring, rbfit.Panel: panel, rbfit.Pendulum: pendulum}


def dipole(messages):
    effector = MtbEffector.MtbEffector()
    rods = messaging.MTBArrayConfigMsgPayload(numMTB=3, GtMatrix_B=np.eye(3).ravel().tolist(), maxMtbDipoles=[1e3] * 3)
    messages += [
        messaging.MTBArrayConfigMsg().write(rods),
        messaging.MTBCmdMsg().write(messaging.MTBCmdMsgPayload(mtbDipoleCmds=DIPOLE)),
        messaging.MagneticFieldMsg().write(messaging.MagneticFieldMsgPayload(magField_N=FIELD)),
    ]
    for port, message in zip((effector.mtbParamsInMsg, effector.mtbCmdInMsg, effector.magInMsg), messages, strict=True):
        port.subscribeTo(message)
    return effector


def air(messages):
    effector = dragDynamicEffector.DragDynamicEffector()
    effector.coreParams.projectedArea, effector.coreParams.dragCoeff, effector.coreParams.comOffset = AREA, 1.0, CENTRE
    messages.append(messaging.AtmoPropsMsg().write(messaging.AtmoPropsMsgPayload(neutralDensity=DENSITY)))
    effector.atmoDensInMsg.subscribeTo(messages[0])
    return effector


def gradient(messages):
    effector = GravityGradientEffector.GravityGradientEffector()
    effector.addPlanetName("earth")
    return effector


TORQUES = {dipole: rbfit.Dipole(dipole=DIPOLE), air: rbfit.Air(air_moment=AREA * np.array(CENTRE))}
TORQUES |= {gradient: rbfit.OrbitGravity()}


def basilisk_log(parts=(), torque=None):
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", macros.sec2nano(STEP)))
    craft = spacecraft.Spacecraft()
    craft.hub.mHub, craft.hub.omega_BN_BInit = HUB["hub_mass"], column(HUB["w0"])
    craft.hub.IHubPntBc_B = np.diag([HUB["I1"], HUB["I2"], HUB["I3"]]).tolist()
    effectors = [EFFECTORS[type(part)](part) for part in parts]
    for effector in effectors:
        craft.addStateEffector(effector)
    if torque:
        earth, messages = gravityEffector.GravBodyData(), []
        earth.planetName, earth.mu, earth.isCentralBody = "earth", 3.986004418e14, True
        craft.gravField.setGravBodies(gravityEffector.GravBodyVector([earth]))
        craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = column([4e6, 3e6, 4.4e6]), column([-4600, 6200, 0])
        craft.addDynamicEffector(acting := torque(messages))
        simulation.AddModelToTask("task", acting)
    log = craft.scStateOutMsg.recorder(macros.sec2nano(0.5))
    simulation.AddModelToTask("task", craft)
    simulation.AddModelToTask("task", log)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(SPAN))
    simulation.ExecuteSimulation()
    return log.times() * 1e-9, np.array(log.omega_BN_B), np.array(log.r_BN_N), np.array(log.v_BN_N)


def cases():
    slide = {"stiffness": 12.0, "damping": 2.0, "displacement0": 0.05, "speed0": -0.1}
    springs = [
        rbfit.SpringMass(mass=4.0, position=[0.4, 0.1, -0.2], direction=[0.2, 0.3, 1.0], **slide),
        rbfit.SpringMass(mass=3.0, position=[-0.3, 0.2, 0.3], direction=[0.0, 1.0, 0.4], **slide),
    ]
    wing = {"mass": 2.0, "length": 0.4, "stiffness": 2.0, "damping": 0.5, "angle0": 0.3, "rate0": -0.2}
    panels = [
        rbfit.Panel(position=[0.4, 0.0, 0.2], direction=[1, 0, 0], axis=[0, 1, 0], inertia=[0.05, 0.1, 0.15], **wing),
        rbfit.Panel(position=[-0.2, 0.3, 0.0], direction=[-1, 1, 1], axis=[1, 1, 0], inertia=[0.1, 0.1, 0.1], **wing),
    ]
    tank = {"mass": 10.0, "length": 0.15, "damping": 0.05, "rate0": [0.2, 0.1]}
    pendulums = [rbfit.Pendulum(position=[0.1, 0.5, -0.3], direction=[0.2, 1.0, 0.1], **tank)]
    return {"two spring masses": springs, "two panels": panels, "pendulum": pendulums} | {
        "all five": springs + panels + pendulums
    }


def main():
    print(f"{'parts or torque':20}{'difference [rad/s]':>20}{'their effect [rad/s]':>22}")
    worst = 0.0
    for name, parts in cases().items():
        times, expected, *_ = basilisk_log(parts)
        craft = rbfit.RigidBody(**HUB, parts=parts)
        doubled = {n: 2 * v for n, v in craft.values().items() if n.endswith(("stiffness", "damping")) and v}
        rates, other = (np.asarray(rbfit.simulate(one, times)["rates"]) for one in (craft, craft.replace(**doubled)))
        worst = max(worst, difference := np.abs(rates - expected).max())
        print(f"{name:20}{difference:20.1e}{np.abs(rates - other).max():22.1e}", flush=True)
    for effector, torque in TORQUES.items():
        times, expected, position, velocity = basilisk_log(torque=effector)
        context = {"orbit_position": (times, position), "wind": (times, velocity)}
        torque = type(torque)(**torque.values(), context=context | {"field_reference": FIELD, "air_density": DENSITY})
        rates, free = (rbfit.simulate(rbfit.RigidBody(**HUB, torques=one), times)["rates"] for one in (torque, ()))
        worst = max(worst, difference := np.abs(rates - expected).max())
        print(f"{torque.label:20}{difference:20.1e}{np.abs(rates - free).max():22.1e}", flush=True)
    return int(not worst < LIMIT)


if __name__ == "__main__":
    sys.exit(main())
