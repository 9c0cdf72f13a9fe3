"""Flows from physics and economics: on circles, under forcing, and with chaos."""

import math

from sympy import cos, pi, sin, symbols, tanh

from census.case import Case
from census.families.drawing import Rng, between, values

x, y, z, a, b, c, d, h, k, r, t = symbols("x y z a b c d h k r t")
theta, phi, S, I, N, beta, gamma, mu, sigma = symbols("theta phi S I N beta gamma mu sigma")


def pendulum_with_torque(rng: Rng) -> Case:
    equations = {theta: y, y: h - d * y - sin(theta)}
    return Case(equations, values(rng, d=(0.15, 1.5)), "h", (0, 2), (1, 2), angles=[theta])


def three_phases(rng: Rng) -> Case:
    """The phases of two oscillators, relative to a third."""
    equations = {
        theta: a - k * (2 * sin(theta) + sin(phi) + sin(theta - phi)),
        phi: -b - k * (2 * sin(phi) + sin(theta) + sin(phi - theta)),
    }
    params = values(rng, a=(0.5, 1.5), b=(0.1, 1))
    return Case(equations, params, "k", (0.2, 1.5), angles=[theta, phi])


def adapting_theta_neuron(rng: Rng) -> Case:
    equations = {
        theta: 1 - cos(theta) + (1 + cos(theta)) * (h + k * y),
        y: d * ((1 - cos(theta)) ** 2 - y),
    }
    params = values(rng, k=(0.1, 1), d=(0.1, 1))
    return Case(equations, params, "h", (-1, 1), angles=[theta])


def phase_locked_loop(rng: Rng) -> Case:
    equations = {theta: h - k * (a * sin(theta) + (1 - a) * y), y: d * (sin(theta) - y)}
    params = values(rng, k=(1, 3), a=(0.05, 0.5), d=(0.1, 1))
    return Case(equations, params, "h", (0, 4), angles=[theta])


def seasonal_sir(rng: Rng) -> Case:
    infections = beta * (1 + h * cos(2 * pi * t)) * S * I
    equations = {S: mu * (1 - S) - infections, I: infections - (gamma + mu) * I}
    params = values(rng, beta=(400, 1200), gamma=(40, 80), mu=(0.015, 0.03))
    span = 0, between(rng, 0.08, 0.2)
    init = dict(S=0.07, I=0.001)
    return Case(equations, params, "h", span, (0.08, 1e-3), 1, True, period=1, init=init)


def seasonal_waning(rng: Rng) -> Case:
    infections = beta * (1 + h * cos(2 * pi * t / 365)) * S * I / N
    equations = {S: d * (N - S - I) - infections, I: infections - gamma * I}
    params = values(rng, N=1e6, gamma=(0.1, 0.25), d=(0.001, 0.005), h=(0.03, 0.2))
    init = dict(S=5e5, I=1e3)
    return Case(
        equations, params, "beta", (0.05, 0.6), (3e5, 1e4), 365, True, period=365, init=init
    )


def forced_spring(rng: Rng) -> Case:
    equations = {x: y, y: h * cos(t) - d * y - k * x - b * x**3}
    params = values(rng, d=(0.08, 0.3), k=(0.3, 0.8), b=(0.1, 1))
    return Case(equations, params, "h", (0.01, 1), period=2 * math.pi)


def entrained_oscillator(rng: Rng) -> Case:
    equations = {x: y, y: h * cos(t) + d * (1 - x**2) * y - k * x}
    params = values(rng, d=(0.2, 1), k=(0.6, 1.6))
    return Case(equations, params, "h", (0.05, 1.5), 2, period=2 * math.pi)


def laser_with_absorber(rng: Rng) -> Case:
    """Gain, absorption and intensity."""
    equations = {x: d * (h - x - x * I), y: d * (b - y - a * y * I), I: (x - y - 1) * I}
    params = values(rng, d=(0.03, 0.15), b=(3, 6), a=(1.5, 2.5))
    return Case(equations, params, "h", (2, 12), (6, 4, 2), 60, positive=True)


def injected_laser(rng: Rng) -> Case:
    """A complex field x + iy and its carriers."""
    equations = {
        x: h + z * (x - a * y) / 2 + b * y,
        y: z * (a * x + y) / 2 - b * x,
        z: -2 * d * z - (1 + 2 * c * z) * (x**2 + y**2 - 1),
    }
    params = values(rng, a=(1, 3), b=(0.1, 0.8), c=(0.015, 0.05), d=(0.04, 0.15))
    return Case(equations, params, "h", (0.02, 1))


def trade_cycle(rng: Rng) -> Case:
    """Income and capital, with investment that saturates."""
    investment = h + tanh(x) - b * y
    equations = {x: a * (investment - c * x), y: investment - d * y}
    params = values(rng, a=(1, 5), b=(0.1, 0.5), c=(0.2, 0.6), d=(0.05, 0.3))
    return Case(equations, params, "h", (-2, 2), 2, 20)


def interest_and_prices(rng: Rng) -> Case:
    """The interest rate, investment demand and a price index."""
    equations = {x: z + (y - a) * x, y: 1 - b * y - x**2, z: -x - c * z}
    params = values(rng, b=(0.1, 0.4), c=(1, 1.8))
    return Case(equations, params, "a", (0.5, 10), 2)


def convection(rng: Rng) -> Case:
    equations = {x: sigma * (y - x), y: x * (r - z) - y, z: x * y - b * z}
    params = values(rng, sigma=(7, 14), b=(1.5, 3))
    return Case(equations, params, "r", (0.5, between(rng, 30, 45)), (10, 10, 20), 1)


def folded_band(rng: Rng) -> Case:
    equations = {x: -y - z, y: x + a * y, z: b + z * (x - c)}
    params = values(rng, a=(0.12, 0.25), b=(0.15, 0.5))
    return Case(equations, params, "c", (1, between(rng, 4, 7)), 3, 6)


def jerk(rng: Rng) -> Case:
    equations = {x: y, y: z, z: -a * z - y + r * x - x**3}
    return Case(equations, values(rng, a=(0.4, 0.7)), "r", (-0.3, 0.9), 0.5, 7)


ANGLES = (pendulum_with_torque, three_phases, adapting_theta_neuron, phase_locked_loop)
FORCED = (seasonal_sir, forced_spring, seasonal_waning, entrained_oscillator)
LASERS = (laser_with_absorber, injected_laser)
ECONOMIES = (trade_cycle, interest_and_prices)
CHAOS = (convection, folded_band, jerk)
