"""Answers from scipy and sympy alone, given a model's equations and a first guess."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve


class Flow:
    """A model's equations as plain functions, with some parameters left free."""

    def __init__(self, model, *free):
        states, time = sympy.symbols(list(model.states)), sympy.Symbol("t")
        fixed = {sympy.Symbol(k): value for k, value in model.params.items() if k not in free}
        rates = sympy.Matrix(list(model.equations.values())).subs(fixed)
        arguments = (time, states, *map(sympy.Symbol, free))
        self.rate = sympy.lambdify(arguments, list(rates))
        self.jacobian = sympy.lambdify(arguments, rates.jacobian(states))

    def run(self, state, duration, *values, **options):
        options = dict(method="DOP853", rtol=1e-12, atol=1e-14) | options
        return solve_ivp(self.rate, (0, duration), state, args=values or None, **options)

    def shoot(self, state, duration, *values):
        """Return the state after a time, and its derivative by the first state."""
        n = len(state)

        def variational(t, y):
            change = self.jacobian(t, y[:n], *values) @ y[n:].reshape(n, n)
            return np.append(self.rate(t, y[:n], *values), change)

        start = np.append(state, np.eye(n))
        end = solve_ivp(variational, (0, duration), start, "DOP853", rtol=1e-12, atol=1e-14).y
        return end[:n, -1], end[n:, -1].reshape(n, n)


def state_of(point):
    return np.array(list(point.model.init.values()))


def shot_bifurcation(point):
    """Return the parameter and the period of the LPC or PD near a point, by single shooting."""
    (name,), first = point.free, state_of(point)
    flow, is_forced = Flow(point.model, name), point.model.period is not None
    normal = np.array(flow.rate(0, first, point[name]))

    def residual(x):
        state, period, value = x[:-2] * (np.abs(first) + 1e-9), x[-2], x[-1]
        last, monodromy = flow.shoot(state, period, value)
        polynomial = np.poly(monodromy).real
        if point.kind == "LPC" and not is_forced:  # 1 is then a double root
            polynomial = np.polyder(polynomial)
        phase = period - point.period if is_forced else (state - first) @ normal
        condition = np.polyval(polynomial, -1 if point.kind == "PD" else 1)
        return np.append((last - state) / (np.abs(first) + 1e-9), [phase, condition])

    # The guess is rounded, so that the answer cannot be the guess handed back.
    guess = [*first / (np.abs(first) + 1e-9), point.period, point[name]]
    root, *_ = fsolve(residual, [float(f"{x:.5g}") for x in guess], xtol=1e-11, full_output=True)
    assert np.abs(residual(root)).max() < 1e-8
    return root[-1], root[-2]
