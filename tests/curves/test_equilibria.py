"""Branches of equilibria, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifkit as bk
from bifkit import Model, continue_equilibria


def kinds(branch):
    return sorted(point.kind for point in branch.special())


def test_a_branch_goes_both_ways_and_ends_exactly_on_the_range():
    branch = continue_equilibria(Model("x' = a + x - x^3", dict(a=0.1)), {"a": (-1, 2)})
    assert sorted([branch["a"][0], branch["a"][-1]]) == [-1, 2]
    assert_allclose(branch["a + x - x^3"], 0, atol=1e-8)
    folds = sorted(point["a"] for point in branch.special("LP"))
    assert_allclose(folds, np.array([-2, 2]) / 27**0.5, rtol=1e-12)
    assert (branch.stable == (3 * branch["x"] ** 2 > 1 + 1e-9)).all()
    assert_allclose(sorted(point["x"] for point in branch.at(a=0)), [-1, 0, 1], atol=1e-12)


def test_a_branch_ends_exactly_on_the_edge_of_the_domain():
    model = Model("x' = a - x", dict(a=0.5), domain={"x": (0, 1)})
    branch = continue_equilibria(model, {"a": (-1, 2)})
    assert (branch["x"][0], branch["x"][-1]) == (0, 1)
    assert "x = 0" in branch.stop_reasons[0] and "x = 1" in branch.stop_reasons[1]


def test_an_isola_is_followed_for_one_lap():
    branch = continue_equilibria(Model("x' = 1 - x^2 - a^2", dict(a=0.3)), {"a": (-2, 2)})
    assert "closed" in branch.stop_reasons[0] and kinds(branch) == ["LP", "LP"]
    angles = np.unwrap(np.arctan2(branch["x"], branch["a"]))
    assert abs(angles[-1] - angles[0]) == pytest.approx(2 * np.pi, abs=1e-6)


def test_an_isola_started_at_its_fold_lists_both_folds():
    isola = continue_equilibria(Model("x' = 1 - x^2 - a^2", dict(a=0.3)), {"a": (-2, 2)})
    for fold in isola.special():
        assert kinds(continue_equilibria(fold, {"a": (-2, 2)})) == ["LP", "LP"]


@pytest.mark.parametrize("value", [0.99, 0.9999, 0.999999])
def test_at_finds_both_crossings_beside_a_turn(value):
    isola = continue_equilibria(Model("x' = 1 - x^2 - a^2", dict(a=0.3)), {"a": (-2, 2)})
    found = sorted(point["a"] for point in isola.at(x=value))
    assert_allclose(found, np.array([-1, 1]) * (1 - value**2) ** 0.5, rtol=1e-7)


@pytest.mark.parametrize("beyond", [0, 1e-7])
def test_a_point_on_the_end_of_the_range_is_found_on_extending(beyond):
    model = Model("x' = 1 - (b + 1)*x + x^2*y; y' = b*x - x^2*y", dict(b=1.5), dict(x=1, y=1.5))
    short = continue_equilibria(model, {"b": (1, 2 + beyond)})
    assert kinds(short) == ["H"] * (beyond > 0)
    assert short.extend({"b": (1, 3)}).point("H")["b"] == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize(
    ("rate", "variety", "other"),
    [("x*(a - x)", "transcritical", "a - x"), ("x*(a - x^2)", "pitchfork", "a - x^2")],
)
def test_a_branch_point_leads_to_the_other_branch(rate, variety, other):
    trivial = continue_equilibria(Model(f"x' = {rate}", dict(a=-1), dict(x=0)), {"a": (-1, 1)})
    point = trivial.point("BP1")
    assert abs(point["a"]) < 1e-12 and point.normal_form["type"] == variety
    crossing = continue_equilibria(point, {"a": (-1, 1)})
    assert_allclose(crossing[other], 0, atol=1e-8)
    assert kinds(crossing) == ["BP"] and np.ptp(crossing["x"]) == pytest.approx(2)


def test_a_start_right_on_a_branch_point():
    text = "x' = x*(1 - x/K) - 2*x*y/(1 + x); y' = y*(2*x/(1 + x) - 1)"
    branch = continue_equilibria(Model(text, dict(K=1), dict(x=1, y=0)), {"K": (0.2, 2)})
    assert [(p.kind, round(p["K"], 9)) for p in branch.special()] == [("BP", 1)]


def test_a_very_flat_pitchfork_has_no_folds():
    # The cubic term of two coupled Brusselators vanishes at these values.
    cell = (
        "x{0}' = 2 - (B + 1)*x{0} + x{0}^2*y{0} + 0.1*(x{1} - x{0}); y{0}' = B*x{0} - x{0}^2*y{0}"
    )
    text = "\n".join((cell + " + y{1} - y{0}").format(*pair) for pair in ("12", "21"))
    model = Model(text, dict(B=3), dict(x1=2, y1=1.5, x2=2, y2=1.5))
    point = continue_equilibria(model, {"B": (2, 4.5)}).point("BP1")
    assert kinds(continue_equilibria(point, {"B": (2, 8)})) == ["BP"]


def test_a_double_branch_point_is_named_but_not_switched_at():
    text = "x' = x*(a - x^2 - 2*y^2); y' = y*(a - y^2 - 2*x^2)"
    point = continue_equilibria(Model(text, dict(a=-1), dict(x=0, y=0)), {"a": (-1, 1)}).point("BP")
    with pytest.raises(bk.ConvergenceError, match="Several eigenvalues"):
        continue_equilibria(point, {"a": (-1, 1)})


def test_a_fold_and_a_hopf_point_at_one_place_are_both_found():
    rossler = Model("x' = -y - z; y' = x + y/5; z' = 1/5 + z*(x - c)", dict(c=2))
    branch = continue_equilibria(rossler, {"c": (0.1, 6)})
    assert kinds(branch) == ["H", "LP"]
    assert_allclose([point["c"] for point in branch.special()], 0.4, rtol=1e-9)
    assert branch.point("H1").normal_form["omega"] == pytest.approx(1.4, rel=1e-6)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-5])
def test_two_hopf_points_close_together(gap):
    text = f"m = {gap / 2}^2 - (a - 0.3)^2; x' = m*x - y; y' = x + m*y"
    branch = continue_equilibria(Model(text, dict(a=-1), dict(x=0, y=0)), {"a": (-1, 1)})
    assert_allclose([p["a"] for p in branch.special()], [0.3 - gap / 2, 0.3 + gap / 2], rtol=1e-9)


def test_a_neutral_saddle_is_no_hopf_point():
    model = Model("x' = (1 + a)*x + y; y' = x - y", dict(a=-0.5), dict(x=0, y=0))
    assert kinds(continue_equilibria(model, {"a": (-0.5, 1)})) == []


def test_a_branch_turns_at_a_corner():
    text = "T' = 3 - T*(1 + abs(T - S)); S' = e - S*(0.3 + abs(T - S))"  # Stommel's two boxes
    branch = continue_equilibria(Model(text, dict(e=0.5)), {"e": (0, 2)})
    assert kinds(branch) == ["LP", "LP"] and len(branch.at(e=1)) == 3
    corner = min(branch.special(), key=lambda point: point["e"])
    assert corner.normal_form == {"type": "corner"}
    assert abs(corner["e"] - 0.9) <= corner.error < 1e-6


@pytest.mark.parametrize(
    ("text", "init", "expected"),
    [
        # The unstable branch runs into the pole at x = 2e-6, in the units of a micro-switch.
        ("x' = v; v' = 1e10*(4.425e-18*a^2/(2e-6 - x)^2 - x) - 1e4*v", dict(x=0), ["LP"]),
        # Both multipliers tend to 1.
        ("x[n+1] = x*exp(a*(1 - x/10) - y/5); y[n+1] = x*(1 - exp(-y/5))", dict(x=6, y=1), []),
        # At a = 0 there is a line of equilibria.
        ("u' = a - u - 4*u*v/(1 + u^2); v' = u - u*v/(1 + u^2)", dict(u=0.1, v=1), []),
    ],
)
def test_a_degenerate_end_of_the_range_is_just_an_end(text, init, expected):
    branch = continue_equilibria(Model(text, dict(a=0.4), init), {"a": (0, 1.5)})
    assert kinds(branch) == expected and all("range" in why for why in branch.stop_reasons)
    assert branch["a"].min() == 0 and (branch["a"] == 0).sum() <= 2


def test_a_range_may_end_where_the_model_divides_by_zero():
    model = Model("x' = x*(1 - x/K)", dict(K=1), dict(x=1))
    branch = continue_equilibria(model, {"K": (0, 2)})
    assert "range" in branch.stop_reasons[0] and branch["K"][0] < 1e-9


def test_growth_over_many_decades_is_no_pole():
    model = Model("x' = 1e-15 + x*(a - x)", dict(a=-1), dict(x=1e-15))
    branch = continue_equilibria(model, {"a": (-1, 1)})
    assert branch["x"][-1] == pytest.approx(1) and kinds(branch) == [] and branch.stable.all()


def test_a_threshold_very_close_to_the_end_of_the_range():
    model = Model("S' = 1e8 - S - b*S*I; I' = b*S*I - 2*I", dict(b=0.5), dict(S=1e8, I=0))
    assert continue_equilibria(model, {"b": (0, 1)}).point("BP")["b"] == pytest.approx(2e-8)


def test_a_root_with_an_infinite_slope_is_no_start():
    solow = Model("k' = s*sqrt(k) - k/10", dict(s=0.2), domain="nonnegative")
    assert_allclose(continue_equilibria(solow, {"s": (0.1, 0.5)})["k/s^2"], 100, rtol=1e-8)


def test_a_start_outside_the_range_is_moved_into_it():
    branch = continue_equilibria(Model("x' = a - x^3", dict(a=1), dict(x=1)), {"a": (8, 27)})
    assert_allclose([branch["x"][0], branch["x"][-1]], [2, 3], rtol=1e-9)


def test_extend_goes_on_over_a_wider_range():
    short = continue_equilibria(Model("x' = a - x^2", dict(a=1), dict(x=1)), {"a": (0.5, 1)})
    whole = short.extend({"a": (-1, 1)})
    assert kinds(short) == [] and kinds(whole) == ["LP"]
    assert_allclose(sorted(whole["x"][[0, -1]]), [-1, 1], rtol=1e-9)


@pytest.mark.parametrize(("rate", "words"), [("sqrt(a) - x", "NaN"), ("1 - a*x", "without bound")])
def test_a_branch_that_cannot_go_on_keeps_its_points(rate, words):
    branch = continue_equilibria(Model(f"x' = {rate}", dict(a=0.5), dict(x=1)), {"a": (-1, 1)})
    assert words in branch.stop_reasons[0] and "range" in branch.stop_reasons[1]
    assert np.isfinite(branch["x"]).all() and 0 <= branch["a"].min() < 1e-4


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"alpah": (0, 1)}, "alpha"),
        ({"x": (0, 1)}, "a state"),
        ({"alpha": (1, 0)}, "reversed"),
        ({"alpha": (1, 1)}, "empty"),
        ({"alpha": (0, np.nan)}, "NaN"),
        ({"alpha": 1}, "two numbers"),
        ({}, "one parameter"),
    ],
)
def test_a_bad_range_is_named(ranges, words):
    with pytest.raises(bk.ArgumentError, match=words):
        continue_equilibria(Model("x' = alpha - x", dict(alpha=0.5)), ranges)


def test_no_equilibrium():
    with pytest.raises(bk.ConvergenceError, match=r"[Nn]o equilibrium"):
        continue_equilibria(Model("x' = a + x^2", dict(a=1)), {"a": (0.5, 2)})


def test_no_branch_point_is_invented_where_a_range_ends_on_one():
    text = "x' = r*x*(1 - x/K) - a*x*y/(h + x); y' = c*a*x*y/(h + x) - m*y"
    params = dict(r=0.898, K=2.97, a=0.84, h=0.583, c=0.612, m=0.255)
    found = bk.diagram(Model(text, params, domain="nonnegative"), {"m": (0.0, 0.91)}, cycles=False)
    assert [point["m"] for point in found.special("BP")] == pytest.approx([0.51408 * 2.97 / 3.553])
