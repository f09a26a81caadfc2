"""The same fits with SciPy, heyoka and CasADi. Each gets a start near the answer, and gives error bars too."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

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


def _with_jacobian(evaluate):
    """A fit from a function that gives states and their Jacobian in one pass, which is then run once for each point."""

    def fit(times, data, start, method="trf"):
        latest = {}

        def at(x):
            if x.tobytes() not in latest:
                latest.clear()
                latest[x.tobytes()] = evaluate(times, x)
            return latest[x.tobytes()]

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
