"""States that only count, and sums that only the given values conserve, against closed forms."""

import pickle
from math import pi, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifkit as bk
from bifkit.analysis.preparation import prepared

# R0 = 2*beta, and the endemic state has S = 1/beta and I = 1 - 1/R0.
OPEN = "S' = 1 - beta*S*I - S/2; I' = beta*S*I - I"
TALLIES = "dead' = d*I; burden' = dead*exp(-clock); clock' = 1; share = dead/clock"
# With b = mu, R0 = beta/(g + mu), and the endemic state has I = N*mu*(1 - 1/R0)/(g + mu).
BALANCED = """
    N = S + I + R
    S' = b*N - beta*S*I/N - mu*S; I' = beta*S*I/N - (g + mu)*I; R' = g*I - mu*R
"""
# The cycles have radius squared s, with a + b*s = s^2, and period pi.
BAUTIN = "s = x^2 + y^2; g = a + b*s - s^2; x' = g*x - 2*y; y' = 2*x + g*y"


def close(found, expected, tolerance=1e-7):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=tolerance, atol=1e-10)


def counting():
    return bk.Model(f"{TALLIES}; {OPEN}", dict(beta=2, d=0.1), dict(dead=7), "nonnegative")


def balanced(init=(990, 10, 0), **changes):
    params = dict(b=0.1, mu=0.1, g=0.4, beta=1) | changes
    return bk.Model(BALANCED, params, init, "nonnegative")


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("x' = a - x; c' = x", "x"),
        ("x' = a - x; c' = x; d' = c^2; e' = d + c", "x"),
        ("x' = a - x; c' = x; d' = 2*x", "x"),  # their conserved sum needs no total
        ("x' = a - x; c' = exp(-t)*x", "x"),
        ("x' = a - x; r' = x - r", "x r"),
        ("x' = a - x; c' = x; r' = c - r", "x c r"),
        ("x' = a - x + zero*r; r' = x - zero*r", "x"),
        ("x' = a - x; r' = x - (a - 1)*r", "x r"),  # a is free
        ("x' = a - x + zero*sin(c); c' = 1", "x"),
        ("x' = a - x + sin(c); c' = 1", "x c"),
        ("x' = a; c' = x", "x c"),
        ("x[n+1] = a*x*(1 - x); c[n+1] = c + x", "x"),
        ("x[n+1] = a*x*(1 - x); c[n+1] = if(x > 1/2, c + 1, c)", "x"),
        ("x[n+1] = a*x*(1 - x); c[n+1] = exp(-zero)*c + x", "x"),
        ("x[n+1] = a*x*(1 - x); last[n+1] = x", "x last"),
    ],
)
def test_which_states_only_count(text, kept):
    model = bk.Model(text, dict(a=1, zero=0))
    core, remarks = prepared(model, ["a"])
    assert core.states == tuple(kept.split())
    assert all(name in remarks[0] for name in set(model.states) - set(core.states))


def test_a_diagram_leaves_out_the_counters_and_says_so():
    model = counting()
    found = bk.diagram(model, {"beta": (0.1, 3)})
    (point,) = found.special()
    close([point["beta"], point["S"]], [0.5, 2])
    assert found.model is model and not found.unfinished
    assert "dead, burden, clock" in found.remarks[0]
    assert all("burden" in repr(result) for result in (found, found.branches[0], point))
    assert list(found._columns()) == ["branch", "kind", "beta", "S", "I", "stable", "label"]
    assert found.plot().get_ylabel() == "S"


def test_a_counter_has_a_rate_but_no_value():
    point = bk.find_equilibria(counting())[0]
    close([point["S"], point["I"], point["dead'"]], [0.5, 0.75, 0.075])
    branch = bk.continue_equilibria(point, {"beta": (1, 3)})
    close(branch["I"], 1 - 0.5 / branch["beta"])
    for ask in (point.__getitem__, branch.max, lambda text: branch.at({text: 1}), branch.plot):
        for text in ("dead", "S + dead", "share"):
            with pytest.raises(bk.ArgumentError, match=r"only counts.*left out"):
                ask(text)


def test_the_model_of_a_point_is_whole():
    point = bk.find_equilibria(counting())[0]
    assert point.model.states == counting().states
    close(bk.simulate(point.model, 10)["dead"][-1], 7.75)
    close(bk.continue_equilibria(point.model, {"beta": (1, 4)}).at(beta=4)[0]["I"], 7 / 8)


def test_cycles_and_their_folds_beside_counters():
    model = bk.Model(f"work' = s; {BAUTIN}; age' = 1", dict(a=-0.1, b=1))
    hopf = bk.continue_equilibria(model, {"a": (-1, 1)}).point("H1")
    fold = bk.continue_cycles(hopf, {"a": (-1, 1)}).point("LPC1")
    close([fold["a"], fold.period, fold.max("work'")], [-1 / 4, pi, 1 / 2], 1e-6)
    close(bk.continue_bifurcation(fold, {"a": (-2, 0), "b": (1, 2)}).at(b=2)[0]["a"], -1)
    with pytest.raises(bk.ArgumentError, match="only counts"):
        fold.orbit["work"]
    run = bk.simulate(model.replace(a=1, x=1), 60, schedule={10: dict(a=2)})
    close(bk.continue_cycles(run, {"a": (2, 6)}).at(a=6)[0]["s"], 3)
    # No Hopf point lies in this range, so only a simulation finds these cycles.
    (cycles,) = [b for b in bk.diagram(model, {"a": (1, 7)}).branches if b.periodic]
    close(cycles.at(a=6)[0]["s"], 3)


def test_a_map_with_a_counter():
    model = bk.Model("total[n+1] = total + x; x[n+1] = r*x*(1 - x)", dict(r=2), domain=(0, None))
    found = bk.diagram(model, {"r": (2, 3.5)})
    close(sorted(point["r"] for point in found.special("PD")), [3, 1 + sqrt(6)])


def test_a_counter_that_a_conserved_sum_fixes_keeps_its_value():
    model = bk.Model("x' = k*(1 - x); spent' = k*(x - 1)", dict(k=1), dict(x=5, spent=2))
    (point,) = bk.find_equilibria(model)
    close([point["x"], point["spent"]], [1, 6])
    closed = bk.Model("S' = -b*S*I; I' = b*S*I - I; R' = I", dict(b=2), [0.9, 0.1, 0], (0, 1))
    with pytest.warns(RuntimeWarning, match="continuum"):
        assert bk.find_equilibria(closed) == []


@pytest.mark.parametrize(
    "forcing", ["cos(w*t); c' = 1", "cos(w*t); t' = 1", "cos(z); z' = w", "cos(w*c); c' = 1"]
)
def test_a_clock_in_a_forced_flow(forcing):
    model = bk.Model(f"x' = -x + {forcing}", dict(w=1), period="2*pi/w")
    (branch,) = bk.diagram(model, {"w": (0.5, 3)}).branches
    (point,) = branch.at(w=2)
    close([point.period, point["x"], point.max("x")], [pi, 1 / 5, 1 / sqrt(5)], 1e-6)
    for start in (model, bk.simulate(model, 100).after(3.3)):
        close(bk.continue_cycles(start, {"w": (1, 2)}).at(w=2)[0]["x"], 1 / 5, 1e-6)


def test_a_clock_starts_where_init_says():
    model = bk.Model("x' = -x + cos(w*c); c' = 1", dict(w=2), dict(c=pi / 4), period="2*pi/w")
    (point,) = bk.continue_cycles(model, {"w": (1, 3)}).at(w=2)
    close([point["x"], point.orbit["c"][-1]], [2 / 5, 5 * pi / 4], 1e-6)


def test_a_clock_that_drives_without_a_period_is_named():
    found = bk.diagram(bk.Model("x' = -x + cos(w*c); c' = 1", dict(w=1)), {"w": (0.5, 3)})
    assert "c is a clock" in found.remarks[0] and "period=" in found.remarks[0]


def test_births_that_equal_deaths():
    found = bk.diagram(balanced(), {"beta": (0.1, 2)})
    (point,) = found.special()
    close([point["beta"], point["S"], point["b"]], [0.5, 1000, 0.1])
    close([p["I"] for b in found.branches for p in b.at(beta=1) if p.stable], [100])
    (remark,) = found.remarks
    assert "S + I + R is conserved" in remark and "b = 0.1, mu = 0.1." in remark
    curve = bk.continue_bifurcation(point, {"beta": (0.1, 2), "g": (0.1, 1)})
    close(curve["beta"], curve["g"] + 0.1)
    (same,) = bk.diagram(balanced(), {"beta": (0.1, 2), "g": (0.1, 1)}).branches
    close(same["beta"], same["g"] + 0.1)


def test_the_model_of_a_point_is_free_to_break_the_sum():
    point = max(bk.find_equilibria(balanced()), key=lambda point: point["I"])
    close([point["I"], point["N"]], [100, 1000])
    close(bk.simulate(point.model.replace(b=0.2), 10)["N"][-1], 1000 * np.e)
    with pytest.raises(bk.ArgumentError, match="Varying mu would undo"):
        bk.continue_equilibria(point, {"mu": (0, 1)})
    assert prepared(balanced(), ["mu"]) == (balanced(), [])


def test_a_point_that_needs_another_core_for_its_next_branch():
    model = bk.Model("x' = a - x; r' = -m*r", dict(a=1, m=1))
    (end,) = bk.continue_equilibria(model, {"m": (0, 1)}).at(m=0)
    branch = bk.continue_equilibria(end, {"a": (1, 3)})
    close(branch.at(a=3)[0].eigenvalues, [-1])
    # Either zero is enough to make r a counter.
    (point,) = bk.find_equilibria(bk.Model("x' = 1 + u + v - x; r' = x - u*v*r", dict(u=0, v=0)))
    for name in "uv":
        close(bk.continue_equilibria(point, {name: (0, 2)}).at({name: 2})[0]["x"], 3)


@pytest.mark.parametrize(
    ("births", "params"),
    [
        ("b", dict(b=0.1 + 0.2, mu=0.3)),
        ("1/life", dict(life=70, mu=1 / 70)),
        ("1/3", dict(mu=1 / 3)),
    ],
)
def test_rates_that_are_equal_but_for_rounding(births, params):
    text = f"x' = {births}*(x + y) - (mu + k)*x; y' = k*x - mu*y"
    (point,) = bk.find_equilibria(bk.Model(text, params | dict(k=1), [1, 1]))
    close(point["x"], 2 * params["mu"] / (params["mu"] + 1))


def test_rates_that_are_only_close_conserve_nothing():
    assert prepared(balanced(b=0.1 + 1e-13), ["beta"])[1] == []


def test_such_a_sum_needs_its_total():
    for call in (bk.diagram, bk.continue_equilibria):
        with pytest.raises(bk.ModelError, match=r"S \+ I \+ R is conserved.*init"):
            call(balanced(init=None), {"beta": (0.1, 2)})
    with pytest.warns(RuntimeWarning) as caught:
        assert bk.find_equilibria(balanced(init=None)) == []
    assert "is conserved" in str(caught[0].message)


def test_a_threshold_beside_counters():
    model = bk.Model(f"{OPEN}; dead' = I/10", dict(beta=2), domain="nonnegative")
    threshold = bk.epi.threshold(model, {"beta": (0.1, 3)}, "I")
    close(threshold.branch.at(beta=2)[0]["I"], 3 / 4)
    close(bk.epi.r0(model, "I").along(threshold.branch), 2 * threshold.branch["beta"])


def test_saving_and_pickling_keep_what_was_left_out(tmp_path):
    model = bk.Model(f"{BALANCED} dead' = mu*N", balanced().params, [990, 10, 0, 7], (0, None))
    found = bk.diagram(model, {"beta": (0.1, 2)})
    found.save(tmp_path / "file")
    for copy in (bk.load(tmp_path / "file"), pickle.loads(pickle.dumps(found))):
        assert copy.model == model and repr(copy) == repr(found)
        point = copy.point("BP1")
        assert point.model == found.point("BP1").model and point.model.init["dead"] == 7
        close(
            max(p["I"] for b in copy.branches for p in b.extend({"beta": (1, 5)}).at(beta=5)), 180
        )
        with pytest.raises(bk.ArgumentError, match="only counts"):
            point["dead"]
