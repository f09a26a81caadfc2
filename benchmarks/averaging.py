"""Forty days at 10 rpm with a spring mass: the energy and its gradient, by `averaged` and by heyoka's full equations.

Usage: python benchmarks/averaging.py
It exits with status 1 if the answers are over 1% apart, or if rbfit is less than 100 times as fast.
"""

import sys
import time

import heyoka as hy
import jax
import numpy as np

import rbfit

MOMENTS, MASS, ARM, RATES, SPAN = (40.0, 39.0, 10.0), 2e-4, 0.5, (0.03, 0.0, np.pi / 3), 40 * 86400.0
TUNING = MASS * np.array([0.6**2, 2 * 0.15 * 0.6])  # stiffness and damping: it resonates on the way
AGREEMENT, TARGET = 0.01, 100.0


@jax.jit
@jax.value_and_grad
def by_rbfit(tuning):
    spring = rbfit.SpringMass(mass=MASS, arm=ARM, stiffness=tuning[0], damping=tuning[1])
    craft = rbfit.RigidBody(I1=MOMENTS[0], I2=MOMENTS[1], I3=MOMENTS[2], w0=RATES, parts=[spring])
    first, last = rbfit.simulate(rbfit.averaged(craft), np.array([0.0, SPAN]))["energy"]
    return first - last


def rates_of(h1, h2, h3, x, p):
    """From the whole momentum, the mass's travel and its own momentum along z."""
    first, third, both = MOMENTS[0] + MASS * x * x, MOMENTS[2] + MASS * ARM**2, MASS * ARM * x
    determinant = first * third - both * both
    w2 = (h2 + ARM * p) / (MOMENTS[1] + MASS * x * x)
    return (third * h1 + both * h3) / determinant, w2, (both * h1 + first * h3) / determinant, p / MASS + ARM * w2


def by_heyoka():
    """Its compiled integrator, as a call that gives the loss and the gradient."""
    h1, h2, h3, x, p, _ = state = hy.make_vars("h1", "h2", "h3", "x", "p", "lost")
    w1, w2, w3, speed = rates_of(h1, h2, h3, x, p)
    dashpot = TUNING[1] * hy.par[1] * speed
    force = MASS * (x * (w1 * w1 + w2 * w2) - ARM * w1 * w3) - TUNING[0] * hy.par[0] * x - dashpot
    changes = [h2 * w3 - h3 * w2, h3 * w1 - h1 * w3, h1 * w2 - h2 * w1, speed, force, dashpot * speed]
    first = [MOMENTS[0] * RATES[0], 0.0, (MOMENTS[2] + MASS * ARM**2) * RATES[2], 0.0, 0.0, 0.0]
    system = hy.var_ode_sys(list(zip(state, changes, strict=True)), hy.var_args.params)
    # At a tolerance of 1e-11 its gradient is over 1% off.
    integrator = hy.taylor_adaptive(system, first, pars=[1.0, 1.0], tol=1e-14, compact_mode=False)

    def call():
        # The loss ripples with the wobble, whose phase after 40 days moves so fast with the spring that the ripple
        # would swamp the gradient. A mean over twenty minutes takes it out.
        around = SPAN + np.linspace(-600.0, 600.0, 2401)
        integrator.propagate_until(around[0])
        mean = np.average(integrator.propagate_grid(around)[-1], axis=0, weights=np.hanning(len(around)))
        return mean[5], mean[-2:] / TUNING

    return call


def timed(call):
    began = time.process_time()
    value, gradient = jax.block_until_ready(call())
    return time.process_time() - began, np.append(value, gradient)


if __name__ == "__main__":
    first_call = timed(lambda: by_rbfit(TUNING))[0]
    (ours, found), (theirs, truth) = timed(lambda: by_rbfit(TUNING)), timed(by_heyoka())
    apart = np.abs(found / truth - 1)
    print(f"rbfit {ours:.3g} s (first call {first_call:.0f} s), heyoka {theirs:.3g} s: {theirs / ours:.0f}× as fast")
    print(f"the loss is {apart[0]:.2%} apart, and its derivatives {apart[1]:.2%} and {apart[2]:.2%}")
    sys.exit(int(apart.max() > AGREEMENT or theirs < TARGET * ours))
