"""Age-structured models against closed forms and quadrature."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import bifkit as bk
from bifkit.epi import age_model, age_profile, age_r0
from bifkit.model.compiled.pencil import Pencil
from bifkit.model.numerics import numerics

CRACK = """
    B = integral(c*d)/integral(c*(s + d + r))
    s' = -beta*c*B*s - mu*s
    d' = beta*c*B*s + rho*r - (gamma + mu)*d
    r' = gamma*d - (rho + mu)*r
    s(0) = Lambda
"""
BASE = dict(beta=0.0714, c=1, gamma=0.00578, rho=0.32, mu=4e-5, Lambda=1)
BASE_R0 = 0.0714 * (0.32 + 4e-5) / (4e-5 * (0.00578 + 0.32 + 4e-5))
SIR = """
    contact(x) = 1 + 2*(x < 20)
    force = beta*contact(a)*integral(i)/integral(s + i + r)
    s' = -force*s - mu*s
    i' = force*s - (mu + gamma)*i
    r' = gamma*i - mu*r
    s(0) = births
"""
SIR_VALUES = dict(beta=0.05, gamma=0.1, mu=0.02, births=1e6)
CROWDED = """
    N = integral(s + i)
    s' = -beta*integral(i)*s - (mu + k*N)*s
    i' = beta*integral(i)*s - (mu + k*N + alpha)*i
    s(0) = integral(b*(s + (1 - q)*i))
    i(0) = integral(b*q*i)
"""


def sir_r0_per_beta():
    def cases(age):  # those infected at this age, times how long they stay so
        return (1 + 2 * (age < 20)) * math.exp(-0.02 * age) * -math.expm1(-0.12 * (60 - age)) / 0.12

    return quad(cases, 0, 60, points=[20], epsrel=1e-13)[0] * 0.02 / -math.expm1(-1.2)


def threshold(model, low, high):
    (point,) = bk.continue_equilibria(model, {"beta": (low, high)}, max_step=0.2).special()
    assert (point.kind, point.normal_form["type"]) == ("BP", "transcritical")
    return point


@pytest.mark.parametrize("cells", [3, 12])
def test_constant_rates_give_the_closed_form_on_any_grid(cells):
    model = age_model(CRACK, BASE, ages=(0, 100, math.inf), cells=cells)
    assert age_r0(model, ["d", "r"]) == pytest.approx(BASE_R0, rel=1e-9)
    point = threshold(model.replace(beta=2e-5), 1e-5, 1e-4)
    assert point["beta"] == pytest.approx(0.0714 / BASE_R0, rel=1e-8)
    assert point["s"] == pytest.approx(1 / 4e-5, rel=1e-10)


def test_the_threshold_converges_at_third_order():
    errors = []
    for cells in (12, 24, 48):
        model = age_model(SIR, SIR_VALUES, ages=(0, 20, 60), cells=cells)
        errors.append(abs(threshold(model, 0.04, 0.1)["beta"] * sir_r0_per_beta() - 1))
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 3, atol=0.15)
    assert errors[-1] < 1e-5


@pytest.mark.parametrize("births", [1e-9, 1, 1e9])
def test_the_integral_formula_needs_no_fine_grid(births):
    model = age_model(SIR, SIR_VALUES | dict(births=births), ages=(0, 20, 60), cells=4)
    assert age_r0(model, "i") == pytest.approx(0.05 * sir_r0_per_beta(), rel=1e-9)


def test_crowding_and_infected_births():
    """Totals obey ODEs: N = (b - mu)/k, and R0 = (beta N + b q)/(b + alpha)."""
    values = dict(beta=1e-4, mu=0.01, k=1e-5, alpha=0.1, b=0.03, q=0.4)
    model = age_model(CROWDED, values, {"s": "50*exp(-a/30)", "i": 0}, ages=(0, 50, math.inf))
    assert age_r0(model, "i") == pytest.approx((1e-4 * 2000 + 0.012) / 0.13, rel=1e-8)


def test_the_endemic_branch_and_its_profile():
    model = age_model(SIR, SIR_VALUES, ages=(0, 20, 60), cells=16)
    branch = bk.continue_equilibria(
        threshold(model, 0.04, 0.1), {"beta": (0.04, 0.15)}, max_step=0.1
    )
    (point,) = branch.at(beta=0.15)
    assert point.stable and branch["beta"].min() == pytest.approx(1 / sir_r0_per_beta(), rel=1e-3)

    def susceptible(age, share):
        return np.exp(-0.02 * age - 0.15 * share * (age + 2 * np.minimum(age, 20)))

    def excess(share):
        def cases(age):
            force = 0.15 * (1 + 2 * (age < 20))
            return force * susceptible(age, share) * -math.expm1(-0.12 * (60 - age)) / 0.12

        return quad(cases, 0, 60, points=[20])[0] * 0.02 / -math.expm1(-1.2) - 1

    share = brentq(excess, 0, 1)
    assert point["i/(s + i + r)"] == pytest.approx(share, rel=5e-4)
    ages, density = age_profile(point, "s/births")
    np.testing.assert_allclose(density, susceptible(ages, share), rtol=5e-3)
    young = 1e6 * -math.expm1(-0.4) / 0.02
    assert point["integral((s + i + r)*(a < 20))"] == pytest.approx(young, rel=1e-5)


def test_a_cohort_ages_with_densities_of_second_order():
    errors, start = [], {"x": "exp(-(a - 25)^2/50)"}
    for cells in (200, 400):
        model = age_model("x' = -mu*x; x(0) = 0", dict(mu=0.05), start, ages=(0, 100), cells=cells)
        run = bk.simulate(model, 30, times=[0, 30], tolerance=1e-8)
        ages, densities = age_profile(run, "x")
        errors.append(np.abs(densities[1] - np.exp(-1.5 - (ages - 55) ** 2 / 50)).max())
        assert run["x"][1] / run["x"][0] == pytest.approx(math.exp(-1.5), rel=1e-7)
    assert errors[1] < errors[0] / 3.9 < 1e-4


def test_the_sparse_jacobian_agrees_with_differences_for_nested_integrals():
    text = "N = integral(x + y); x' = -x*y*a - N*x; y' = x - k*y; x(0) = integral(k*x/(1 + N))^2"
    model = age_model(text, dict(k=0.3), {"x": "1 + a", "y": math.cosh}, ages=(0, 2), cells=5)
    view = numerics(model)
    pencil = Pencil(view.field, view.guess, view.p, (0,))
    expected = view.field.jacobian(view.guess, view.p, (0,))
    np.testing.assert_allclose(np.hstack([pencil.dense(), pencil.slopes]), expected, atol=1e-10)


def test_a_saved_age_model_can_be_continued(tmp_path):
    model = age_model(SIR, SIR_VALUES, ages=(0, 20, 60), cells=4)
    assert pickle.loads(pickle.dumps(model)) == model
    point = threshold(model, 0.04, 0.1)
    point.save(tmp_path / "point.npz")
    loaded = bk.load(tmp_path / "point.npz")
    assert "BP" in repr(loaded) and "beta" in repr(loaded.model)
    assert bk.continue_equilibria(loaded, {"beta": (0.04, 0.1)})["i"].max() > 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x' = -x", {}, "No one is born"),
        ("x' = -x; x(0) = x", {}, "only inside integral"),
        ("x' = -x*t; x(0) = 1", {}, "cannot depend on the time"),
        ("x' = -x\nx(0) = integral(xx)", {}, "line 2, column 17.*unknown name 'xx'"),
        ("x' = -x; y(0) = 1", {}, "'y' has no equation"),
        ("x' = -x; x(0) = integral(x, a)", {}, "one argument"),
        ("N = integral(N*x); x' = -x; x(0) = N", {}, "circular"),
        ("a' = -a; a(0) = 1", {}, "is the age"),
        ("x' = -x^2; x(0) = 1", dict(ages=(0, 1, math.inf)), "proportional"),
        ("x' = -x; x(0) = 1", dict(ages=(5, 1)), "ages must rise"),
        ("x' = -x; x(0) = 1", dict(cells=0), "cells must be"),
        ("x' = -x; x(0) = 1", dict(init={"y": 1}), "not a compartment"),
        ("x' = -x; x(0) = 1", dict(init={"x": "x"}), "only the age"),
    ],
)
def test_bad_age_models(text, options, message):
    with pytest.raises(bk.BifkitError, match=f"(?is){message}"):
        age_model(text, **{"ages": (0, 1), "cells": 2} | options)


def test_r0_needs_an_infection_free_state():
    model = age_model(SIR, SIR_VALUES, ages=(0, 60), cells=4)
    with pytest.raises(bk.ArgumentError, match="no infection-free"):
        age_r0(model, "s")
    with pytest.raises(bk.ArgumentError, match="age_model"):
        age_r0(bk.Model("x' = -x"), "x")
