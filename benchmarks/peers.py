"""The same fits with SciPy, Optimistix, heyoka and CasADi. Each gets a start near the answer, and gives error bars too.

Each is called as `fit(times, data, start)` and returns the estimates with their standard errors.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, leastsq
from scipy.special import ellipj, ellipkinc, wrightomega

TOLERANCE = 1e-8


def cross(a, b):
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


# Each field takes (state, parameters, maths library). The unknowns are the initial state, then the parameters.


def drift(y, p, lib):
    return [p[0] * lib.sin(y[0]) * lib.cos(y[0]) ** 3]


def rigid(w, p, lib):
    """p is Ixx, Iyy, Ixy, Ixz, Iyz with Izz = 1, then the drag."""
    rows = [[p[0], p[2], p[3]], [p[2], p[1], p[4]], [p[3], p[4], 1.0]]
    torque = cross([row[0] * w[0] + row[1] * w[1] + row[2] * w[2] for row in rows], w)
    adjugate = [cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1])]
    determinant = sum(a * b for a, b in zip(rows[0], adjugate[0], strict=True))
    inverse = [[entry / determinant for entry in row] for row in adjugate]
    return [row[0] * torque[0] + row[1] * torque[1] + row[2] * torque[2] - p[5] * w[i] for i, row in enumerate(inverse)]


def dissipative(w, p, lib):
    """p is I1, I2 with I3 = 1, then gamma."""
    h = [p[0] * w[0], p[1] * w[1], w[2]]
    gyroscopic = cross(h, w)
    loss = cross(h, gyroscopic)
    return [(gyroscopic[i] + p[2] * loss[i]) / moment for i, moment in enumerate((p[0], p[1], 1.0))]


def integrate(field, size, x, times, tolerance=TOLERANCE):
    p = [float(value) for value in x[size:]]
    options = {"method": "DOP853", "rtol": tolerance, "atol": tolerance / 100}
    return solve_ivp(lambda _, y: field(y.tolist(), p, np), times[[0, -1]], x[:size], t_eval=times, **options).y.T


def _solve(residuals, jacobian, start, method):
    found = least_squares(residuals, start, jacobian, x_scale="jac", method=method, diff_step=1e-7)
    variance = 2 * found.cost / (found.fun.size - len(start))
    return found.x, np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)) * variance)


def scipy_fit(field, size):
    def fit(times, data, start, method="trf"):
        # The difference step is relative. Unknowns near one keep it above the solver's noise, also for a zero drag.
        def residuals(shifted):
            return (integrate(field, size, start + shifted - 1, times) - data).ravel()

        shifted, errors = _solve(residuals, "2-point", np.ones(len(start)), method)
        return start + shifted - 1, errors

    return fit


def _remembered(function):
    """An optimizer asks for the residuals and then for the Jacobian at one point, and they share most of their work."""
    latest = {}

    def at(x):
        if (key := x.tobytes()) not in latest:
            latest.clear()
            latest[key] = function(x)
        return latest[key]

    return at


def _with_jacobian(evaluate):
    """A fit from a function that gives states and their Jacobian in one pass."""

    def fit(times, data, start, method="trf"):
        at = _remembered(lambda x: evaluate(times, x))
        return _solve(lambda x: (at(x)[0] - data).ravel(), lambda x: at(x)[1], start, method)

    return fit


def heyoka_fit(field, size, parameters):
    import heyoka as hy

    state = [hy.expression(f"y{i}") for i in range(size)]
    system = list(zip(state, field(state, [hy.par[i] for i in range(parameters)], hy), strict=True))
    variational = hy.var_ode_sys(system, hy.var_args.vars | hy.var_args.params)
    integrator = hy.taylor_adaptive(
        variational, [0.1] * size, pars=[1.0] * parameters, tol=TOLERANCE, compact_mode=False
    )
    initial = integrator.state.copy()

    def evaluate(times, x):
        integrator.time = 0.0
        integrator.state[:], integrator.pars[:] = initial, x[size:]
        integrator.state[:size] = x[:size]
        path = integrator.propagate_grid(times)[-1]
        return path[:, :size], path[:, size:].reshape(-1, size + parameters)

    return _with_jacobian(evaluate)


def casadi_fit(field, size, parameters, times):
    import casadi as ca

    y, p = ca.SX.sym("y", size), ca.SX.sym("p", parameters)
    system = {"x": y, "p": p, "ode": ca.vertcat(*field(ca.vertsplit(y), ca.vertsplit(p), ca))}
    # CVODES needs a tighter tolerance than the others for the same error.
    options = {"reltol": TOLERANCE / 100, "abstol": TOLERANCE / 100, "linear_multistep_method": "adams"}
    flow = ca.integrator("flow", "cvodes", system, 0.0, times, options | {"nonlinear_solver_iteration": "functional"})
    x = ca.MX.sym("x", size + parameters)
    path = ca.vec(flow(x0=x[:size], p=x[size:])["xf"])
    both = ca.Function("both", [x], [path, ca.jacobian(path, x)])

    def evaluate(_, at):
        values, jacobian = both(at)
        return values.full().reshape(-1, size), jacobian.full()

    return _with_jacobian(evaluate)


# The closed forms, which solve no differential equation. `leastsq` is MINPACK with the least Python around it.


def _leastsq(residuals, start, jacobian=None):
    options = {"col_deriv": True, "full_output": True, "ftol": TOLERANCE, "xtol": TOLERANCE}
    x, covariance, info, message, status = leastsq(residuals, start, Dfun=jacobian, **options)
    if status not in (1, 2, 3, 4):
        raise RuntimeError(message)
    return x, np.sqrt(np.diag(covariance) * (info["fvec"] @ info["fvec"]) / (info["fvec"].size - len(x)))


def drift_leastsq(times, data, start):
    """With u = tan²ν, u + ln u grows by 2kt, so u is Wright's omega function."""
    angles = data[:, 0]

    @_remembered
    def at(x):
        first = math.tan(x[0]) ** 2
        u = wrightomega(first + math.log(first) + 2 * x[1] * times)
        return u, np.sqrt(u)

    def jacobian(x):
        u, tangent = at(x)
        pace = tangent / (1 + u) ** 2  # sin ν cos³ν
        return np.array([pace / (math.sin(x[0]) * math.cos(x[0]) ** 3), pace * times])

    return _leastsq(lambda x: np.arctan(at(x)[1]) - angles, start, jacobian)


def _polhode(x):
    """From the unknowns of `rigid`: M by rows, λ, u₀ and m, where the free rates are M (cn, sn, dn)(λt + u₀ | m)."""
    moments, axes = np.linalg.eigh([[x[3], x[5], x[6]], [x[5], x[4], x[7]], [x[6], x[7], 1.0]])
    rates = x[:3] @ axes
    energy, momentum = moments @ rates**2, moments**2 @ rates**2  # 2T and H²
    if momentum < energy * moments[1]:  # the rates circle the smallest moment, which then is axis 3
        moments, axes, rates = moments[::-1], axes[:, ::-1], rates[::-1]
    # Signs that are the same for neighbouring x, with right-handed axes.
    axes = axes * np.copysign(1.0, rates)
    axes[:, 1] *= math.copysign(1.0, np.linalg.det(axes))
    (a, b, c), (w1, w2, _) = moments.tolist(), (x[:3] @ axes).tolist()
    outer, inner = energy * c - momentum, momentum - energy * a
    sizes = math.sqrt(outer / (a * (c - a))), math.sqrt(outer / (b * (c - b))), math.sqrt(inner / (c * (c - a)))
    frequency = math.copysign(math.sqrt((c - b) * inner / (a * b * c)), c - b)
    m = (b - a) * outer / ((c - b) * inner)
    return np.append(axes * sizes, (frequency, ellipkinc(math.atan2(w2 / sizes[1], w1 / sizes[0]), m), m))


def _tumble(times, x):
    """The rates as axis × sample, then their pieces. A drag only fades the free motion and slows its clock."""
    shape, fade = _polhode(x), np.exp(-x[8] * times)
    clock = -np.expm1(-x[8] * times) / x[8] if x[8] else times
    sn, cn, dn, _ = ellipj(shape[9] * clock + shape[10], shape[11])
    functions = np.array([cn, sn, dn])
    return shape[:9].reshape(3, 3) @ functions * fade, shape, fade, clock, functions


def rigid_leastsq(times, data, start):
    """MINPACK takes the differences. Its step is relative, so it works on unknowns near one, also for a zero drag."""
    rates = np.ascontiguousarray(data.T)
    shifted, errors = _leastsq(lambda y: (_tumble(times, start + y - 1)[0] - rates).ravel(), np.ones(len(start)))
    return start + shifted - 1, errors


def rigid_leastsq_by_hand(times, data, start, step=1e-8):
    """The Jacobian by the chain rule, for one call of `ellipj` in place of nine: only m needs a difference of it."""
    rates, at = np.ascontiguousarray(data.T), _remembered(lambda x: _tumble(times, x))

    @_remembered
    def jacobian(x):
        model, shape, fade, clock, functions = at(x)
        matrix, (frequency, phase, m), (cn, sn, dn) = shape[:9].reshape(3, 3), shape[9:], functions
        by_phase = matrix @ np.array([-sn * dn, cn * dn, -m * sn * cn]) * fade
        sn, cn, dn, _ = ellipj(frequency * clock + phase, m + step)
        by_m = matrix @ (np.array([cn, sn, dn]) - functions) * (fade / step)
        slopes = (np.array([_polhode(moved) for moved in x + step * np.eye(9)[:8]]) - shape) / step
        columns = np.empty((9, model.size))
        columns[:8] = (slopes[:, :9].reshape(24, 3) @ (functions * fade)).reshape(8, -1)
        columns[:8] += slopes[:, 9:] @ np.array([by_phase * clock, by_phase, by_m]).reshape(3, -1)
        slowing = (times * fade - clock) / x[8] if abs(x[8]) * times[-1] > 1e-6 else -(times**2) / 2
        columns[8] = (by_phase * (frequency * slowing) - model * times).ravel()
        return columns

    return _leastsq(lambda x: (at(x)[0] - rates).ravel(), start, jacobian)


def drift_optimistix(batched=False):
    """The whole fit as one compiled program, in float64. A batched one takes many histories at once.

    From a near start, Gauss–Newton on the normal equations takes under half the time of `LevenbergMarquardt`.
    """
    import jax
    import jax.numpy as jnp
    import lineax as lx
    import optimistix as optx

    @jax.custom_jvp
    def omega(z):
        """Wright's function, which JAX lacks: two steps of Fritsch's iteration from Winitzki's approximation."""
        soft = jax.nn.softplus(z)
        u = soft * (1 - jnp.log1p(soft) / (2 + soft))
        for _ in range(2):
            miss = z - u - jnp.log(u)
            q = 2 * (1 + u) * (1 + u + 2 * miss / 3)
            u = u * (1 + miss / (1 + u) * (q - miss) / (q - 2 * miss))
        return u

    omega.defjvps(lambda dz, u, _: dz * u / (1 + u))

    def residuals(x, record):
        times, angles = record
        first = jnp.tan(x[0]) ** 2
        return jnp.arctan(jnp.sqrt(omega(first + jnp.log(first) + 2 * x[1] * times))) - angles

    def fit(times, data, start):
        record = times, data[:, 0]
        solver = optx.GaussNewton(rtol=1e-6, atol=1e-6, linear_solver=lx.Normal(lx.Cholesky()))
        x = optx.least_squares(residuals, solver, start, record, throw=False).value
        misses, jacobian = residuals(x, record), jax.jacfwd(residuals)(x, record)
        return x, jnp.sqrt(jnp.diag(jnp.linalg.inv(jacobian.T @ jacobian)) * (misses @ misses) / (len(times) - 2))

    compiled = jax.jit(jax.vmap(fit, (None, 0, None)) if batched else fit)
    return lambda times, data, start: tuple(map(np.asarray, compiled(times, data, start)))
