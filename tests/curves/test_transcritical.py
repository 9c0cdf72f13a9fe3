"""SNT points, and the normal forms along curves of branch points, against closed forms."""

import numpy as np
import pytest

import bifkit as bk
from benchmarks.epidemics import MID_SIZE

TREATMENT = "S' = A - beta*S*I - mu*S; I' = beta*S*I - (mu + g)*I - r*I/(1 + k*I)"
SQUARE = {"a": (-1, 1), "b": (-1, 1)}


def threshold_curve(model, ranges):
    first = dict([next(iter(ranges.items()))])
    return bk.continue_bifurcation(bk.continue_equilibria(model, first).point("BP1"), ranges)


@pytest.mark.parametrize("people", [1, 1e7, 1e-4])
def test_forward_turns_backward_in_any_units(people):
    values = dict(A=10 * people, beta=0.015 / people, mu=0.1, g=0.2, r=1.7, k=1 / people)
    model = bk.Model(TREATMENT, values, dict(S=100 * people, I=0), "nonnegative")
    ranges = {"beta": (0.001 / people, 0.04 / people), "k": (0.01 / people, 3 / people)}
    curve = threshold_curve(model, ranges)
    (point,) = curve.special()
    assert point.kind == "SNT" and point["k"] * people == pytest.approx(0.4 / 1.7, rel=1e-9)
    for k in (0.1, 2):  # the null vector is (-20, 1), and a is r*k - 0.4 where I is 1
        (beside,) = curve.at(k=k / people)
        a = pytest.approx((1.7 * k - 0.4) / 401**0.5 / people, rel=1e-7)
        assert beside.normal_form == {"type": "transcritical", "a": a}

    folds = bk.continue_bifurcation(point, ranges, kind="LP")
    assert folds.kind == "LP" and {found.kind for found in folds.special()} == {"BT"}
    assert folds["k"].min() == pytest.approx(point["k"], rel=1e-5)
    beta, k = folds["beta"] * people, folds["k"] * people
    middle = 2 * beta + 0.03 * k - 10 * beta * k  # of the endemic quadratic, whose roots meet
    assert middle**2 == pytest.approx(4 * 0.3 * beta * k * (0.2 - 10 * beta), abs=1e-9)
    assert k.max() == pytest.approx(3)


def test_deaths_that_are_thousands_of_times_slower_than_the_rest():
    """Drinking with relapse: a = 0 where rho*phi = (mu + phi)^2."""
    text = "S' = mu - b*S*D - mu*S; D' = (b*S + rho*R - mu - phi)*D; R' = phi*D - (rho*D + mu)*R"
    model = bk.Model(text, dict(mu=5e-5, b=0.1, rho=0.3, phi=0.2), dict(S=1), "nonnegative")
    curve = threshold_curve(model, {"b": (0.05, 0.3), "rho": (0.05, 0.4)})
    assert [x["rho"] for x in curve.special("SNT")] == pytest.approx([0.20005**2 / 0.2], rel=1e-9)
    assert {x.normal_form["type"] for x in curve if not x.kind} == {"transcritical"}


def test_no_cusp_is_invented_where_the_folds_end():
    model, ranges = MID_SIZE["malaria"].model(), {"sv": (0.3, 1), "d": (1e-5, 5e-4)}
    onset = bk.epi.threshold(model, "sv", MID_SIZE["malaria"].infected)
    point = threshold_curve(onset.model.replace(sv=0.5), ranges).point("SNT")
    assert bk.epi.threshold(point.model, "sv", MID_SIZE["malaria"].infected).a == pytest.approx(
        0, abs=1e-6 * onset.a
    )
    folds = bk.continue_bifurcation(point, ranges, kind="LP")
    assert [cusp["Ih"] > 1 for cusp in folds.special()] == [True]


def function(u, p):
    return u * (p[0] + p[1] * u - u**2)


@pytest.mark.parametrize(
    "model",
    [
        bk.Model("x' = x*(a + b*x - x^2)", dict(a=-0.5, b=0.5), dict(x=0)),
        bk.Model("x[n+1] = x + x*(a + b*x - x^2)/4", dict(a=-0.5, b=0.5), dict(x=0)),
        bk.Model(
            "z = x - 3*b - a; x' = z*(a + b*z - y); y' = z^2 - y", dict(a=-0.5, b=0.5), dict(x=1)
        ),
        bk.Model.from_function(function, dict(a=-0.5, b=0.5), dict(x=[0.0])),
    ],
    ids=["flow", "map", "no invariant set", "function"],
)
def test_the_normal_form(model):
    (point,) = threshold_curve(model, SQUARE).special()
    assert point.kind == "SNT" and [point["a"], point["b"]] == pytest.approx([0, 0], abs=1e-6)
    assert point.normal_form["c"] == pytest.approx(-0.25 if model.is_map else -1, rel=1e-3)
    folds = bk.continue_bifurcation(point, SQUARE, kind="LP")
    assert folds["a"] == pytest.approx(-(folds["b"] ** 2) / 4, abs=1e-6)
    assert np.ptp(folds["b"]) == pytest.approx(2)
    assert not folds.special()


@pytest.mark.parametrize(
    ("text", "init"),
    [
        ("x' = 3*(y - x); y' = (a + 1 + b/3)*x - y - x*z; z' = x*y - 2*z", dict(x=0)),
        ("x' = 3 - x - y + (a - b/3)*(x - y) - (x - y)^3 + (x - y)*(x + y - 3);"
         "y' = 3 - x - y - (a - b/3)*(x - y) + (x - y)^3", dict(x=1.5, y=1.5)),
    ],
)  # fmt: skip
def test_pitchforks_have_no_such_point(text, init):
    curve = threshold_curve(bk.Model(text, dict(a=-0.5, b=0.5), init), SQUARE)
    assert not curve.special()
    assert all(point.normal_form["type"] == "pitchfork" for point in curve)
    assert all(point.normal_form["c"] < 0 for point in curve)


def test_a_vanishes_at_a_double_zero_which_is_no_such_point():
    model = bk.Model("x' = b - x^2 - y; y' = y*(x - a)", dict(a=0.2, b=0.5), dict(x=0.7, y=0))
    assert [point.kind for point in threshold_curve(model, SQUARE).special()] == ["BT"]


def test_a_diagram_starts_the_fold_curve_there():
    """The folds lie in a corner that none of the diagram's slices cuts."""
    model = bk.Model("x' = x*(a + (b - 0.97)*x - x^2)", dict(a=-0.5, b=0), domain="nonnegative")
    found = bk.diagram(model, {"b": (-1, 1), "a": (-1, 1)}, progress=False)
    assert [point["b"] for point in found.special("SNT")] == pytest.approx([0.97])
    (folds,) = (branch for branch in found.branches if branch.kind == "LP")
    assert folds.at(b=0.99)[0]["a"] == pytest.approx(-1e-4)
