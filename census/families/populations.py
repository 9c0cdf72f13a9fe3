"""Populations that fall to almost nothing, and models with conserved sums and counters."""

from sympy import symbols
from sympy.codegen.cfunctions import expm1

from census.case import Case
from census.families.drawing import Rng, between, values

x, y, z, a, b, c, d, h, k, r, K, D = symbols("x y z a b c d h k r K D")
S, E, I, R, C, N, beta, gamma, mu, sigma = symbols("S E I R C N beta gamma mu sigma")


def ivlev_predation(rng: Rng) -> Case:
    eaten = -y * expm1(-a * x)
    equations = {x: r * x * (1 - x / K) - eaten, y: c * eaten - d * y}
    params = values(rng, r=(0.5, 2), a=(0.7, 2), c=(0.4, 0.8), d=(0.1, 0.3))
    return Case(equations, params, "K", (0.1, between(rng, 6, 20)), 2, 50, positive=True)


def ratio_dependent_predation(rng: Rng) -> Case:
    eaten = x * y / (x + y)
    equations = {x: x * (1 - x) - a * eaten, y: c * eaten - d * y}
    params = values(rng, c=(0.5, 1), d=(0.15, 0.4))
    return Case(equations, params, "a", (0.3, 2.5), 0.5, 25, positive=True)


def chemostat(rng: Rng) -> Case:
    """A nutrient, algae and their grazers."""
    uptake, grazing = a * S * x / (k + S), b * x * y / (h + x)
    equations = {S: D * (N - S) - uptake, x: uptake - grazing - D * x, y: c * grazing - (D + d) * y}
    params = values(
        rng, N=(40, 150), a=(2, 3.5), k=(3, 8), b=(2, 4), h=(10, 25), c=(0.3, 0.6), d=(0.05, 0.2)
    )
    return Case(equations, params, "D", (0.05, 2), (30, 30, 10), 20, positive=True)


def seir_in_days(rng: Rng) -> Case:
    infections = beta * S * I / N
    equations = {
        S: mu * N - infections - mu * S,
        E: infections - (sigma + mu) * E,
        I: sigma * E - (gamma + mu) * I,
    }
    params = values(rng, N=1e6, mu=(3e-5, 6e-5), sigma=(0.1, 0.5), gamma=(0.1, 0.3))
    return Case(equations, params, "beta", (0, 2), (5e5, 300, 300), 200, positive=True)


def enzyme_cycle(rng: Rng) -> Case:
    """A protein that helps its own activation, and a phosphatase that binds it."""
    activation, binding = (h + k * y**2) * x, a * y * E - b * C
    equations = {
        x: c * C - activation,
        y: activation - binding,
        E: c * C - binding,
        C: binding - c * C,
    }
    params = values(rng, k=(0.3, 2), a=(5, 30), b=(0.5, 2), c=(2, 6))
    total, enzyme = between(rng, 2, 4), between(rng, 0.3, 0.8)
    return Case(
        equations,
        params,
        "h",
        (0.005, 1.5),
        (1, 0.3),
        3,
        positive=True,
        init=dict(x=total, E=enzyme),
        conserved={x: total - y - C, E: enzyme - C},
    )


def closed_town(rng: Rng) -> Case:
    """Waning immunity, an incidence that rises faster than the cases, and cumulative cases."""
    infections = beta * S * I * (1 + k * I / N) / N
    equations = {
        S: d * R - infections,
        I: infections - gamma * I,
        R: gamma * I - d * R,
        C: infections,
    }
    params = values(rng, N=1e5, k=(5, 60), gamma=(0.1, 0.3), d=(0.004, 0.03))
    return Case(
        equations,
        params,
        "beta",
        (0.02, 0.6),
        (3e3, 3e4),
        150,
        positive=True,
        init=dict(S=99_990, I=10),
        conserved={S: N - I - R},
        counters=[C],
    )


def closed_lake(rng: Rng) -> Case:
    """Nutrient, phytoplankton and zooplankton, with the cumulative production."""
    uptake, grazing = a * N * x / (k + N), b * x * y / (h + x)
    equations = {
        N: r * x + d * y + (1 - c) * grazing - uptake,
        x: uptake - grazing - r * x,
        y: c * grazing - d * y,
        C: uptake,
    }
    params = values(rng, a=(1, 2), k=(0.2, 1), b=(0.8, 1.5), h=(0.7, 2), c=(0.4, 0.7), r=0.1)
    total = between(rng, 3, 8)
    return Case(
        equations,
        params,
        "d",
        (0.05, 0.8),
        1,
        40,
        positive=True,
        init=dict(N=total - 1, x=0.5, y=0.5),
        conserved={N: total - x - y},
        counters=[C],
    )


TROUGHS = (ivlev_predation, chemostat, ratio_dependent_predation, seir_in_days)
SUMS = (enzyme_cycle, closed_town, closed_lake)
