"""Cycles whose states fall by hundreds of decades, against scipy on the logarithms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bifkit as bk
from bifkit.model.numerics import numerics
from bifkit.model.positivity import logarithmic_field, positive_states

PREY = "x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(x/(1 + x) - m)"


def last_lap(rates, start, end):
    """Return the period, and the solution over it, from where the first logarithm rises past 0."""

    def section(t, u):
        return u[0]

    section.direction = 1
    options = dict(events=section, rtol=1e-12, atol=1e-12, dense_output=True)
    run = solve_ivp(rates, (0, end), start, "DOP853", **options)
    first, last = run.t_events[0][-2:]
    return last - first, run.sol(np.linspace(first, last, 200_001))


def cycles_of(model, ranges):
    branch = bk.continue_equilibria(model, ranges)
    return bk.continue_cycles(branch.point("H"), ranges)


@pytest.fixture(scope="module")
def enriched():
    model = bk.Model(PREY, dict(K=1, m=0.2), dict(x=0.25, y=1), "nonnegative")
    return cycles_of(model, {"K": (0.5, 150)})


@pytest.mark.parametrize("K", [4, 30, 140])
def test_period_trough_and_multiplier(enriched, K):
    def rates(t, u):
        x, y = np.exp(np.minimum(u[:2], 20))
        divergence = x * (y / (1 + x) ** 2 - 1 / K)
        return [1 - x / K - y / (1 + x), x / (1 + x) - 0.2, divergence]

    period, lap = last_lap(rates, [0, 0, 0], 40 * K + 1000)
    [cycle] = enriched.at(K=K)
    assert cycle.stable and cycle.period == pytest.approx(period, rel=1e-8)
    assert cycle.max("y") == pytest.approx(np.exp(lap[1].max()), rel=1e-5)
    assert cycle.min("x") == pytest.approx(np.exp(lap[0].min()), rel=1e-4, abs=0)
    assert cycle.min("2*x") == pytest.approx(2 * cycle.min("x"), rel=1e-6, abs=0)
    exponent = max(lap[2, -1] - lap[2, 0], -150)  # where multipliers are clipped
    assert np.log(cycle.multipliers[0].real) == pytest.approx(exponent, rel=1e-6)


def test_no_bifurcation_is_invented_below_the_smallest_float(enriched):
    assert enriched["K"].max() == 150 and enriched[-1].min("x") == 0
    assert not enriched.special() and enriched.trusted.all() and enriched.stable[1:].all()


def test_a_deep_cycle_is_saved_and_goes_on(enriched, tmp_path):
    enriched.save(tmp_path / "deep")
    loaded = bk.load(tmp_path / "deep")
    assert_allclose(loaded.min("y"), enriched.min("y"), rtol=1e-12)
    assert loaded.extend({"K": (0.5, 160)}).at(K=155)[0].stable


def test_an_invader_of_a_deep_cycle_grows_at_its_mean_rate():
    text = f"{PREY} - y*z; z' = z*(b*y - 3)"
    model = bk.Model(text, dict(K=25, m=0.2, b=0.5), domain="nonnegative")

    def rates(t, u):
        x, y = np.exp(np.minimum(u[:2], 20))
        return [1 - x / 25 - y / (1 + x), x / (1 + x) - 0.2, y]

    period, lap = last_lap(rates, [0, 0, 0], 2000)
    threshold = 3 * period / (lap[2, -1] - lap[2, 0])
    diagram = bk.diagram(model, {"b": (0.5 * threshold, 1.02 * threshold)})
    [point] = diagram.special("BPC")
    assert point["b"] == pytest.approx(threshold, rel=1e-6) and point.max("z") == 0
    [invaded] = [b for b in diagram.branches if b.special("BPC") and b.max("z").max() > 0]
    assert invaded.max("z").max() > 1e-3 and (invaded.min("z") < 1e-30).any()
    assert np.abs(invaded["b"][[0, -1]] / threshold - 1).min() < 1e-6


def test_a_period_that_grows_towards_an_end_of_zero_is_no_homoclinic_orbit():
    model = bk.Model(PREY, dict(K=4, m=0.7), dict(x=2.3, y=1.4), "nonnegative")
    branch = cycles_of(model, {"m": (0, 0.75)})
    assert branch["m"].min() < 2e-4 and "short of the end of the range" in branch.stop_reasons[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = x*(1 - x) - y*(1 - exp(-3*x)); y' = -y", [1 - 3 * np.exp(-1), -1]),
        ("x' = tanh(2*x)*y - min(x, 1); y' = sqrt(x*y) - y", [2 * np.exp(-1) - 1, -1]),
        ("x' = a + x*y/(x + y); y' = -y*y", [1, -np.exp(-1)]),
    ],
)
def test_rates_of_logarithms_survive_underflow(text, expected):
    model = bk.Model(text, dict(a=0), domain="nonnegative")
    field = logarithmic_field(model, numerics(model).field)
    assert_allclose(field.evaluate([-5000, -1], [0, 1, 1]), expected, rtol=1e-13)
    plain = numerics(model).field.evaluate([0.004, 2], [0])
    assert_allclose(field.evaluate([np.log(0.004), 2], [0, 1, 0]), plain / [0.004, 1], rtol=1e-12)


def test_positive_states_are_read_from_the_equations():
    assert positive_states(bk.Model("x' = x*y; y' = -1 - y")) == (0,)
    assert positive_states(bk.Model("E' = 2*I - E; I' = E - I")) == (0, 1)
    assert positive_states(bk.Model("x' = y; y' = -x")) == ()
