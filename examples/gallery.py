"""Redraw the pictures of docs/models.md, mechanics.md and own-models.md. All but the Earth's wobble are simulated."""

import sys
from pathlib import Path

import earth_wobble
import hyperion
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

import rbfit

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
STYLE: dict = {"axes.prop_cycle": cycler(color=COLOURS), "axes.spines.top": False, "axes.spines.right": False}


def panels(*widths):
    figure = Figure(figsize=(10.5, 3.8), layout="constrained")
    return figure, figure.subplots(1, len(widths), width_ratios=widths)


def poinsot():
    times = np.linspace(0, 30, 300)
    rates = rbfit.simulate(rbfit.RigidBody(I1=2.0, I2=4.0, I3=5.0, w0=[0.45, 0.8, 0.5], drag=0.01), times)["rates"]
    noise = np.random.default_rng(0).normal(0, 0.01, rates.shape)
    return rbfit.poinsot(rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates + noise))).plot()


def free_flight():
    hammer = rbfit.FreeFlight(I1=0.002, I2=0.02, I3=0.021, w0=[0, 11.0, 0], v0=[3.0, 0, 8.75], offset=[0.25, 0, 0])
    times = np.linspace(0, 1.2, 481)
    motion = rbfit.simulate(hammer, times)
    figure, (path, angles) = panels(1.2, 1)
    grip, centre = motion["position"][:, ::2], motion["centre_of_mass"][:, ::2]
    path.plot(*centre.T, label="centre of mass")
    path.plot(*grip.T, label="reference point")
    path.plot(*np.stack([grip[::20], centre[::20]]).transpose(2, 0, 1), color="0.6", linewidth=0.8)
    path.set(aspect="equal", xlabel="x [m]", ylabel="z [m]")
    path.legend(frameon=False, loc="lower center")
    angles.plot(times, np.degrees(motion["pitch"]), label="pitch")
    angles.plot(times, np.degrees(np.abs(motion["yaw"])), label="|yaw| and |roll|")
    angles.set(xlabel="time [s]", ylabel="angle [deg]")
    angles.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def heavy_top():
    top = rbfit.HeavyTop(A=2e-3, C=1e-3, mass=0.5, length=0.04, spin_rate0=70.0, tilt0=0.6)
    figure, (trace, well) = panels(1.5, 1)
    for label, rate in (("loops", -3.0), ("cusps", 0.0), ("waves", 1.8), ("steady", top.steady_precession()[0])):
        released = top.replace(precession_rate0=rate)
        motion = rbfit.simulate(released, np.linspace(0, 0.85, 600))
        (line,) = trace.plot(np.degrees(np.unwrap(motion["precession"])), np.degrees(motion["tilt"]), label=label)
        tilts, level = np.linspace(0.5, 0.92, 200), released.effective_potential(0.6)
        well.plot(1e3 * (released.effective_potential(tilts) - level), np.degrees(tilts), color=line.get_color())
        well.plot([0, 0], np.degrees(np.array(released.turning_points())), "o", color=line.get_color())
    well.axvline(0, color="0.6", linewidth=0.8)
    trace.set(xlabel="precession [deg]", ylabel="tilt [deg]", ylim=(52, 30))
    well.set(xlabel="effective potential less its first value [mJ]", xlim=(-17, 12), ylim=(52, 30))
    trace.legend(frameon=False, ncols=4, loc="upper center")
    return figure


def conics():
    radius = 6370e3
    figure, (paths, speeds) = panels(1.2, 1)
    times = np.linspace(0, 5.6 * 3600, 1500)
    for speed in (7905, 9000, 10000, 11179, 13000):
        orbit = rbfit.Kepler(mu=9.81 * radius**2, r0=[radius, 0, 0], v0=[0, speed, 0])
        motion = rbfit.simulate(orbit, times)
        paths.plot(*motion["position"].T[:2] / radius)
        label = f"{speed} m/s: {orbit.conic(tolerance=1e-3)}"
        speeds.plot(times / 3600, np.linalg.norm(motion["velocity"], axis=1) / 1e3, label=label)
    paths.set(aspect="equal", xlim=(-5, 1.6), ylim=(-2.3, 3.5), xlabel="x [Earth radii]", ylabel="y [Earth radii]")
    speeds.set(xlabel="time [h]", ylabel="speed [km/s]", ylim=(0, 15))
    speeds.legend(frameon=False, ncols=2, fontsize=9)
    return figure


def hyperion_tumbling():
    orbits = np.linspace(0, 40, 1201)
    times = orbits * hyperion.PERIOD
    figure, (rates, errors) = panels(1, 1)
    for label, rate in (("chaotic start", 1.6), ("regular start", 0.0)):
        spin = rbfit.simulate(hyperion.hyperion(0.0, rate), times)["spin_rate"]
        rates.plot(orbits, spin / hyperion.MEAN_MOTION, linewidth=0.9)
        errors.semilogy(
            orbits, np.degrees(hyperion.separation(0.0, rate, np.radians(1e-6), times)), label=label, linewidth=1
        )
    rates.set(xlabel="orbits", ylabel="spin / mean motion")
    errors.set(xlabel="orbits", ylabel="error of the predicted attitude [deg]", ylim=(1e-8, 1e3))
    errors.legend(frameon=False)
    return figure


def wobble():
    return rbfit.fit(earth_wobble.Wobble(), earth_wobble.polar_motion()).plot()


def main(folder=Path(__file__).parents[1] / "docs/images"):
    for draw in (poinsot, free_flight, heavy_top, conics, hyperion_tumbling, wobble):
        path = Path(folder) / f"{draw.__name__.replace('_', '-')}.png"
        with rc_context(STYLE):
            draw().savefig(path, dpi=80)
        # A palette makes the file a third of the size.
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
