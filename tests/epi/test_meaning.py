"""R0 against what it means: a small infection grows if it is above 1, and else fades."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifkit as bk

SEIR = "S' = mu - beta*S*I - mu*S; E' = beta*S*I - (k + mu)*E; I' = k*E - (g + mu)*I"
FORCED = "beta = b*(1 + e*cos(2*pi*t)); " + SEIR
STRAINS = (
    "S' = mu - (b*I + c*J + mu)*S; I' = I*(b*S - g - mu - s*c*J); J' = J*(c*S + s*c*I - h - mu)"
)


def at(expression, values):
    return float(expression.subs({x: values[x.name] for x in expression.free_symbols}))


def random_flows(random):
    """Return the flows and values of a model with random stages, incidence and turnover."""
    params = {}

    def rate(size=1.0):
        params[f"p{len(params)}"] = size * random.lognormal(0, 0.7)
        return f"p{len(params) - 1}"

    healthy = ["S", "V", "R"][: random.integers(1, 4)]
    infected = [f"I{k}" for k in range(random.integers(1, 5))]
    everyone = healthy + infected
    size = 10.0 ** random.integers(0, 7)
    total = " + ".join(everyone)
    below, unit = [(f"({total})", 1), ("1", 1 / size), (f"(1 + I0/{size})", 1 / size)][
        random.integers(3)
    ]
    sources = [x for x in infected if x == infected[-1] or random.random() < 0.4]
    force = f"({' + '.join(f'{rate(1.5 * unit)}*{x}' for x in sources)})/{below}"
    flows = [("S", "I0", f"{force}*S")]
    flows += [(x, random.choice(infected), f"{rate(0.3)}*{force}*{x}") for x in healthy[1:]]
    flows += [(x, y, f"{rate()}*{x}") for x, y in pairwise(infected)]
    flows += [(infected[-1], healthy[-1], f"{rate()}*{infected[-1]}")]
    flows += [(x, "S", f"{rate()}*{x}") for x in healthy[1:]]
    extras = [
        ("S", healthy[-1], f"{rate()}*S"),
        (infected[-1], "I0", f"{rate(0.3)}*{infected[-1]}"),
    ]
    extras += [("I0", infected[-1], f"{rate()}*{force}*I0"), ("S", "I0", f"{rate(0)}*S")]
    flows += [flow for flow in extras if flow[0] != flow[1] and random.random() < 0.5]
    turnover = random.integers(4)  # none, switched off, births for deaths, or recruitment
    if turnover:
        deaths = rate(0.2 * (turnover > 1))
        births = f"{rate(0.2 * size)}" if turnover == 3 else f"{deaths}*({total})"
        flows += [(None, "S", births), *((x, None, f"{deaths}*{x}") for x in everyone)]
    used = " ".join(f"{flow[2]}*" for flow in flows).replace(")", "*").replace(" ", "*")
    params = {name: value for name, value in params.items() if f"{name}*" in used}
    return flows, params, dict.fromkeys(everyone, 0.0) | {"S": size}, infected


def growth_rate(flows, params, init, infected):
    """Let the population settle without infection, and take differences of the flows there."""
    names = list(init)
    codes = [compile(rate, "rate", "eval") for _, _, rate in flows]
    change = np.array([[(b == x) - 1.0 * (a == x) for a, b, _ in flows] for x in names])

    def rates(_, y):
        return change @ [eval(code, params | dict(zip(names, y))) for code in codes]

    rows, size = [names.index(x) for x in infected], init["S"]
    is_healthy = ~np.isin(names, infected)
    settling = solve_ivp(
        lambda t, y: rates(t, y * is_healthy), (0, 2000), [*init.values()], "LSODA", rtol=1e-9
    )
    rest = settling.y[:, -1] * is_healthy
    columns = [rates(0, rest + 1e-12 * size * np.eye(len(names))[k])[rows] for k in rows]
    return np.linalg.eigvals(np.array(columns) / (1e-12 * size)).real.max()


@pytest.mark.parametrize("seed", range(20))
def test_random_compartment_models(seed):
    flows, params, init, infected = random_flows(np.random.default_rng(seed))
    flows = [(a and str(a), b and str(b), rate) for a, b, rate in flows]
    model = bk.Model.from_flows(flows, params, init)
    if seed % 2:  # as equations, in which the new infections must be recognised
        model = bk.Model(model.equations, params, init, "nonnegative")
    r0 = bk.epi.r0(model, infected)
    assert np.sign(r0.value - 1) == np.sign(growth_rate(flows, params, init, infected))
    assert r0.value > 0
    if r0.expression is not None:
        assert at(r0.expression, params) == pytest.approx(r0.value, rel=1e-9)


def test_a_closed_population_with_import_switched_off():
    text = "new = beta*S*I + eps*S; S' = g*I - new; I' = new - g*I"
    model = bk.Model(text, dict(beta=0.002, g=0.5, eps=0), dict(S=990, I=10), "nonnegative")
    assert bk.epi.r0(model, ["I"]).value == pytest.approx(4, rel=1e-12)


def test_forcing_that_is_switched_off_leaves_no_time_in_the_formula():
    values = dict(mu=0.02, b=30, e=0, k=30, g=20)
    r0 = bk.epi.r0(bk.Model(FORCED, values, domain="nonnegative", period=1), ["E", "I"])
    assert at(r0.expression, values | {"e": 0.5}) == pytest.approx(900 / 30.02 / 20.02, rel=1e-12)


def test_the_seasonal_r0_is_the_divisor_at_which_a_year_changes_nothing():
    def excess(divisor):
        def rates(t, u):
            beta = 6 * (1 + 0.9 * np.cos(2 * np.pi * t)) / divisor
            return (np.array([[-3.02, beta], [3, -4.02]]) @ u.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return abs(np.linalg.eigvals(end.reshape(2, 2))).max() - 1

    model = bk.Model(FORCED, dict(mu=0.02, b=6, e=0.9, k=3, g=4), domain="nonnegative", period=1)
    r0 = bk.epi.r0(model, ["E", "I"])
    assert r0.value == pytest.approx(brentq(excess, 0.5, 3, xtol=1e-12), rel=1e-8)
    assert r0.expression is None and r0.elasticities["b"] == pytest.approx(1, abs=1e-5)
    with pytest.raises(bk.ModelError, match="depends on time"):
        bk.epi.threshold(model, "b", ["E", "I"])


def test_with_one_infected_state_the_seasons_average_out():
    text = "S' = mu - b*(1 + e*sin(t))*S*I - mu*S; I' = b*(1 + e*sin(t))*S*I - (g + mu)*I"
    model = bk.Model(text, dict(mu=0.1, b=3, e=0.8, g=0.9), domain="nonnegative", period="2*pi")
    r0 = bk.epi.r0(model, "I")
    assert str(r0.expression) == "b/(g + mu)" and r0.value == pytest.approx(3, rel=1e-9)


def test_an_invasion_number():
    """Strain J meets S = (g + mu)/b and I = mu/(g + mu) - mu/b."""
    values = dict(mu=0.1, b=2, g=0.4, c=1.5, s=0.5, h=0.9)
    r0 = bk.epi.r0(bk.Model(STRAINS, values, domain="nonnegative"), ["J"])
    assert (r0.name, r0.resident) == ("invasion number", ("I",))
    assert r0.value == pytest.approx(1.5 * (0.25 + 0.5 * 0.15), rel=1e-12)
    assert at(r0.expression, values | {"b": 5}) == pytest.approx(1.5 * (0.1 + 0.5 * 0.18))
