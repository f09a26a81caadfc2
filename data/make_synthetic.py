"""Write the synthetic_*.csv files beside this one. SciPy integrates them all, so that they owe nothing to rbfit."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeResult
from scipy.spatial.transform import Rotation

# Assumed values: OFFEQ-1's own inertia and momentum are not known to us.
A, C, H = 40.0, 20.0, 120.0
FIRST, LAST, DAYS, NOISE_DEG = np.radians(5.5), np.radians(86.0), 40, 0.3

# A prolate spinner at 10 rpm, with a gyro bias in deg/s.
MOMENTS, MOMENTUM, BETA, TILT = np.array([42.0, 41.0, 24.0]), 25.0, 4e-4, np.radians(4.0)
BIAS_DEG, GYRO_NOISE_DEG = np.array([0.06, -0.04, 0.03]), 0.02
FLAT = np.radians(75.0)

# A phone, with its drag in 1/s, and the launch time, the flight time and the first rates of each throw.
PHONE, PHONE_DRAG, PHONE_NOISE = np.array([3.2e-4, 0.8e-4, 3.95e-4]), 0.02, 0.03
THROWS = [(1.5, 0.9, [18.0, 2.0, 3.0]), (4.5, 0.8, [9.0, -12.0, 10.0]), (7.5, 1.0, [-14.0, 5.0, -8.0])]

# A three-axis craft with four wheels, whose axes are drawn along the diagonals of a cube.
TENSOR, ROTOR = np.array([[12.0, -0.4, 0.2], [-0.4, 9.5, 0.5], [0.2, 0.5, 14.0]]), 0.006
DRAWN = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3)


def history() -> str:
    def line(angle: float) -> float:
        return np.log(np.tan(angle)) + np.tan(angle) ** 2 / 2

    rate = (line(LAST) - line(FIRST)) / (DAYS * 86400)
    beta = rate * (A * C) ** 3 / ((A - C) * H**4)
    days = np.linspace(0, DAYS, 241)
    solution = solve_ivp(
        lambda _, nu: rate * 86400 * np.sin(nu) * np.cos(nu) ** 3,
        (0, DAYS),
        [FIRST],
        t_eval=days,
        rtol=1e-11,
        atol=1e-13,
    )
    angles = np.degrees(solution.y[0]) + np.random.default_rng(1988).normal(0, NOISE_DEG, days.size)
    header = [
        "# SYNTHETIC data, made by make_synthetic.py. These are not measurements of OFFEQ-1.",
        f"# Rimrott's law from 5.5 deg to 86 deg in {DAYS} days, plus Gaussian noise of {NOISE_DEG} deg.",
        "# The values below are assumed, and are not OFFEQ-1's.",
        f"# A = {A} kg m^2",
        f"# C = {C} kg m^2",
        f"# H = {H} N m s",
        f"# beta = {beta:.6e} W s^6",
        "time [d],nutation [deg]",
    ]
    return "\n".join([*header, *(f"{day:.6f},{angle:.3f}" for day, angle in zip(days, angles, strict=True))]) + "\n"


def euler(_: float, w: np.ndarray, beta: float = BETA) -> np.ndarray:
    """dh/dt = h × ω + γ h × (h × ω), with γ = β ω₃² / (I₁I₂)."""
    h = MOMENTS * w
    turning = h[[1, 2, 0]] * w[[2, 0, 1]] - h[[2, 0, 1]] * w[[1, 2, 0]]
    return (turning + beta * w[2] ** 2 / MOMENTS[:2].prod() * (h * (h @ w) - w * (h @ h))) / MOMENTS


def wobble(tilt: float) -> np.ndarray:
    """The rates at 64 even steps of one free wobble, in which h passes between axes 1 and 3 at this angle to axis 3."""
    start = MOMENTUM * np.array([np.sin(tilt), 0.0, np.cos(tilt)]) / MOMENTS

    def passes_again(t: float, w: np.ndarray, beta: float) -> float:
        return w[1] if t else euler(t, w, beta)[1]

    passes_again.terminal = 2  # type: ignore[attr-defined]
    free = solve_ivp(euler, (0, 1e4), start, "DOP853", None, True, passes_again, args=(0.0,), rtol=1e-10, atol=1e-13)
    return free.sol(np.arange(64) / 64 * free.t[-1]).T


def drift() -> OptimizeResult:
    """The tilt against time, from the loss of energy in each wobble, until the nutation angle reaches FLAT."""

    def growth(_: float, tilt: np.ndarray) -> float:
        w = wobble(tilt[0])
        power = BETA * w[:, 2] ** 2 / MOMENTS[:2].prod() @ np.sum(np.cross(MOMENTS * w, w) ** 2, axis=1) / len(w)
        return power / (MOMENTUM**2 * (1 / MOMENTS[2] - 1 / MOMENTS[0]) * np.sin(tilt[0]) * np.cos(tilt[0]))

    def flat(_: float, tilt: np.ndarray) -> float:
        return np.mean((MOMENTS[2] * wobble(tilt[0])[:, 2] / MOMENTUM) ** 2) - np.cos(FLAT) ** 2

    flat.terminal = True  # type: ignore[attr-defined]
    return solve_ivp(growth, (0, 1e8), [TILT], "DOP853", None, True, flat, rtol=1e-8, atol=1e-12, max_step=8e5)


def passes(count: int = 24, samples: int = 60, step: float = 2.0, days: float = 12.0) -> str:
    """Each pass follows the full equations, from a random phase of the wobble that the drift has reached."""
    random, tilts, offsets = np.random.default_rng(11), drift(), step * np.arange(samples)
    gaps = np.cumsum(np.append(0.0, random.uniform(0.5, 1.5, count - 1)))
    lines = []
    for start in np.round(gaps / gaps[-1] * days * 86400):
        first = random.choice(wobble(tilts.sol(start)[0]))
        rates = solve_ivp(euler, offsets[[0, -1]], first, "DOP853", offsets, rtol=1e-10, atol=1e-13).y.T
        rates = np.degrees(rates) + BIAS_DEG + random.normal(0, GYRO_NOISE_DEG, rates.shape)
        lines += [f"{start + t:.0f},{x:.3f},{y:.3f},{z:.3f}" for t, (x, y, z) in zip(offsets, rates, strict=True)]
    header = [
        "# SYNTHETIC data, made by make_synthetic.py: no spacecraft sent these rates.",
        f"# {count} ground passes of a prolate spinner in {days:g} days, with a gyro bias of "
        f"({', '.join(map(str, BIAS_DEG))}) deg/s and Gaussian noise of {GYRO_NOISE_DEG} deg/s.",
        *(f"# I{axis} = {moment} kg m^2" for axis, moment in enumerate(MOMENTS, 1)),
        f"# H = {MOMENTUM} N m s",
        f"# beta = {BETA} W s^6",
        f"# The nutation angle reaches {np.degrees(FLAT):g} deg after {tilts.t[-1] / 86400:.3f} days.",
        "time [s],wx [deg/s],wy [deg/s],wz [deg/s]",
    ]
    return "\n".join([*header, *lines]) + "\n"


def week(count: int = 42, samples: int = 40, step: float = 3.0, weakens: float = 5.0) -> str:
    """The same craft with dates, from the fifth day of its drift. On day `weakens` its damping falls to a half."""
    random, tilts, offsets, lines = np.random.default_rng(12), drift(), step * np.arange(samples), []
    for start in np.round(
        (np.arange(count) + random.uniform(0, 0.6, count) * (np.arange(count) > 0)) * 7 / count * 86400
    ):
        progress = 4 * 86400 + start - max(start - weakens * 86400, 0.0) / 2
        first = random.choice(wobble(tilts.sol(progress)[0]))
        rates = solve_ivp(euler, offsets[[0, -1]], first, "DOP853", offsets, rtol=1e-10, atol=1e-13).y.T
        rates = np.degrees(rates) + BIAS_DEG + random.normal(0, GYRO_NOISE_DEG, rates.shape)
        dates = np.datetime64("2027-03-01T00:00:00") + (start + offsets).astype("timedelta64[s]")
        lines += [f"{date}Z,{x:.3f},{y:.3f},{z:.3f}" for date, (x, y, z) in zip(dates, rates, strict=True)]
    flat = weakens + 2 * (tilts.t[-1] / 86400 - 4 - weakens)
    header = [
        "# SYNTHETIC data, made by make_synthetic.py: no spacecraft sent these rates.",
        f"# A week of ground passes. After {weakens:g} days beta falls from {BETA} to {BETA / 2} W s^6.",
        f"# The nutation angle reaches {np.degrees(FLAT):g} deg after {flat:.2f} days.",
        "time,wx [deg/s],wy [deg/s],wz [deg/s]",
    ]
    return "\n".join([*header, *lines]) + "\n"


def throws(step: float = 0.01, seconds: float = 10.0, swing: float = 0.25, catch: float = 0.1) -> str:
    """A hand sways the phone, swings it up to speed, lets it fly and stops it, for each of THROWS."""

    def flying(_: float, w: np.ndarray) -> np.ndarray:
        return np.cross(PHONE * w, w) / PHONE - PHONE_DRAG * w

    random, times = np.random.default_rng(3), np.arange(0, seconds, step)
    rates = 0.4 * np.sin(np.outer(times, [2.3, 3.1, 1.7]) + [0.0, 1.0, 2.0])
    for launch, length, first in THROWS:
        flight = solve_ivp(flying, (0, length), first, "DOP853", dense_output=True, rtol=1e-10, atol=1e-12).sol
        share = np.interp(times - launch, [-swing, 0, length, length + catch], [0, 1, 1, 0])[:, None]
        rates += share * (flight(np.clip(times - launch, 0, length)).T - rates)
    rates += random.normal(0, PHONE_NOISE, rates.shape)
    low, middle, _ = np.sort(PHONE) / PHONE.max()
    header = [
        "# SYNTHETIC data, made by make_synthetic.py: no phone was thrown.",
        f"# {len(THROWS)} throws with the handling between them, a drag of {PHONE_DRAG} per second "
        f"and Gaussian noise of {PHONE_NOISE} rad/s.",
        *(f"# I{axis} = {moment} kg m^2" for axis, moment in enumerate(PHONE, 1)),
        f"# The moments are in the ratio {low:.4f} : {middle:.4f} : 1.",
        f"# In flight: {', '.join(f'{launch:g} to {launch + length:g} s' for launch, length, _ in THROWS)}.",
        "time [s],wx [rad/s],wy [rad/s],wz [rad/s]",
    ]
    lines = [f"{t:.2f},{x:.3f},{y:.3f},{z:.3f}" for t, (x, y, z) in zip(times, rates, strict=True)]
    return "\n".join([*header, *lines]) + "\n"


def slewing(seed: int, seconds: int = 500, drawn: np.ndarray = DRAWN) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The noisy channels of five slews under a small outside torque, and the true axes of the wheels."""
    random, time = np.random.default_rng(seed), np.arange(float(seconds))
    axes = Rotation.from_rotvec(random.normal(0, 0.012, drawn.shape)).apply(drawn.copy())
    peaks, middles = random.normal(0, 0.012, (5, 3)), (np.arange(5) + 0.5) * seconds / 5
    steady, swinging = random.normal(0, 1e-5, (2, 3))

    def rates(t: float) -> np.ndarray:
        return np.exp(-(((t - middles) / 20) ** 4)) @ peaks

    def field(t: float, y: np.ndarray) -> np.ndarray:
        w, vector, scalar = rates(t), y[3:6], y[6]
        turning = np.append(scalar * w + np.cross(vector, w), -vector @ w) / 2
        return np.concatenate([np.cross(y[:3], w) + steady + swinging * np.sin(t / 300), turning])

    start = np.concatenate([random.normal(0, 0.3, 3), [0, 0, 0, 1]])
    path = solve_ivp(field, time[[0, -1]], start, "DOP853", time, rtol=1e-10, atol=1e-12, max_step=5).y.T
    true = np.array([rates(t) for t in time])
    idle = (np.eye(len(axes)) - axes @ np.linalg.pinv(axes)) @ np.ones(len(axes)) * 50
    speeds = (path[:, :3] - true @ TENSOR) @ np.linalg.pinv(axes) / ROTOR + idle
    channels = {
        "time": time,
        "rates": true + random.normal(0, 1e-4, 3) + random.normal(0, 2e-5, true.shape),
        "quaternion": (
            Rotation.from_quat(path[:, 3:]) * Rotation.from_rotvec(random.normal(0, 5e-5, true.shape))
        ).as_quat(),
        "wheel_speed": speeds + random.normal(0, 0.08, speeds.shape),
    }
    return channels, axes


def slews() -> str:
    channels, axes = slewing(7)
    tilts = np.degrees(np.arccos(np.sum(axes * DRAWN, axis=1)))
    header = [
        "# SYNTHETIC data, made by make_synthetic.py: no spacecraft made these slews.",
        f"# The inertia is {TENSOR.tolist()} kg m^2, and each rotor has {ROTOR} kg m^2.",
        f"# The wheels are off their drawn axes by {', '.join(f'{tilt:.2f}' for tilt in tilts)} deg.",
        "time [s],wx [deg/s],wy [deg/s],wz [deg/s],qx,qy,qz,qw," + ",".join(f"rw{k} speed [rpm]" for k in range(1, 5)),
    ]
    time, rates, quaternion, speeds = channels.values()
    table = np.column_stack([time, np.degrees(rates), quaternion, speeds * 30 / np.pi])
    digits = [0, 4, 4, 4, 6, 6, 6, 6, 1, 1, 1, 1]
    lines = [",".join(f"{cell:.{count}f}" for cell, count in zip(row, digits, strict=True)) for row in table]
    return "\n".join([*header, *lines]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("synthetic_offeq_like.csv").write_text(history())
    Path(__file__).with_name("synthetic_passes.csv").write_text(passes())
    Path(__file__).with_name("synthetic_week.csv").write_text(week())
    Path(__file__).with_name("synthetic_slews.csv").write_text(slews())
    Path(__file__).with_name("synthetic_throws.csv").write_text(throws())
