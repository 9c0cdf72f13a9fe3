"""`diagram` finds every branch once, from the equations and ranges alone."""

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pytest
from curves.test_maps_and_forcing import SEIR
from independent import shot_bifurcation
from numpy.testing import assert_allclose

import bifkit as bk
from benchmarks import problems
from bifkit import Model
from bifkit.models import lmhq


def census(diagram):
    return Counter(point.kind for point in diagram.special())


def curves(diagram):
    return Counter(branch.kind for branch in diagram.branches)


@pytest.mark.parametrize(
    ("name", "ranges", "points"),
    [
        ("co_oxidation", {"q2": (0.5, 2.3)}, "H H LP LP LPC LPC"),
        ("bratu", {"a": (0.01, 0.5)}, "LP BP"),
        ("lorenz", {"rho": (0, 30)}, "BP H H HOM HOM"),
        ("abc_reaction", {"D": (0, 0.5)}, "H H H H LPC LPC LPC"),
        ("morris_lecar", {"y": (-0.1, 0.2)}, "H LP LP LPC HOM"),
        ("repressilator", {"v": (0.1, 20)}, "H"),
        ("stress_switch", {"S": (0.1, 20)}, "LP LP H LPC SNIC"),
        ("brusselator", {"B": (1, 4)}, "H"),
        ("stirred_reactor", {"D": (0.13, 0.16)}, "LP LP H H"),
        ("fitzhugh_nagumo", {"I": (-2.1, 5.1)}, "H H LPC LPC"),
        ("two_totals", {"k9": (4e-4, 6e-4)}, "H"),
        ("binding", {"k1": (0.01, 0.1)}, ""),
    ],
)
def test_published_problems(name, ranges, points):
    # An LPC that no source lists must be there: its Hopf point is subcritical, and the cycles
    # that surround the unstable equilibria are stable.
    diagram = bk.diagram(getattr(problems, name), ranges)
    assert census(diagram) == Counter(points.split())
    assert not diagram.unfinished


def test_disconnected_branches_and_an_isola():
    model = Model("x' = (x - 3)*(0.04 - (a - 0.5)^2 - x^2)", dict(a=0))
    diagram = bk.diagram(model, {"a": (-1, 1)})
    assert curves(diagram) == {"equilibria": 2}
    assert_allclose(sorted(point["a"] for point in diagram.special()), [0.3, 0.7], rtol=1e-10)


def test_every_branch_through_a_double_branch_point():
    model = Model("x' = x*(a - x^2 - 2*y^2); y' = y*(a - y^2 - 2*x^2)", dict(a=-1))
    diagram = bk.diagram(model, {"a": (-1, 1)})
    assert sum(len(branch.at(a=0.5)) for branch in diagram.branches) == 9
    assert census(diagram) == {"BP": 1}


def test_a_cycle_that_no_hopf_point_leads_to():
    diagram = bk.diagram(Model("x' = y; y' = mu*(1 - x^2)*y - x", dict(mu=1)), {"mu": (0.5, 5)})
    [cycle] = [point for branch in diagram.branches if branch.periodic for point in branch.at(mu=1)]
    assert cycle.period == pytest.approx(6.6632868593, rel=1e-9)


@pytest.mark.parametrize("doublings", [0, 1, 2])
def test_doublings_go_to_the_stated_depth(doublings):
    diagram = bk.diagram(problems.logistic, {"r": (0.5, 3.56)}, doublings=doublings)
    flips = [point["r"] for point in diagram.special("PD")]
    assert_allclose(flips, [3, 1 + 6**0.5, 3.5440903596][: doublings + 1], rtol=1e-9)
    assert "doublings" in diagram.unfinished[0]


def test_a_window_of_a_map_that_no_flip_leads_to():
    diagram = bk.diagram(problems.logistic.replace(r=3.83), {"r": (3.82, 3.845)})
    assert census(diagram) == {"LP": 1, "PD": 1}
    assert diagram.point("LP")["r"] == pytest.approx(1 + 8**0.5, rel=1e-10)


def test_a_forced_flow():
    diagram = bk.diagram(SEIR, {"beta1": (0, 0.25)})
    found = sorted((branch["period"][0], branch["I"].max() > 0) for branch in diagram.branches)
    assert found[:3] == [(1, False), (1, True), (2, True)] and (4, True) in found
    # The three-year cycle is joined to none of these (Schwartz and Smith 1983).
    triennial = [point for point in diagram.special("LPC") if point.period == 3]
    assert triennial[0]["beta1"] == pytest.approx(shot_bifurcation(triennial[0])[0], rel=1e-7)
    assert diagram.region(beta1=0.1).attractors.count("cycle") > 1


def test_a_forced_flow_that_settles_nowhere_from_its_init():
    model = Model("x' = x*(1 - x) - h*(1 + sin(2*pi*t)/2)", dict(h=0.1), period=1)
    [fold] = bk.diagram(model, {"h": (0, 0.4)}).special()
    assert fold.kind == "LPC" and fold["h"] == pytest.approx(shot_bifurcation(fold)[0], rel=1e-8)


def test_three_competitors_with_a_degenerate_hopf_curve():
    rates = (f"{x}' = {x}*(1 - {x} - a*{y} - b*{z})" for x, y, z in ("xyz", "yzx", "zxy"))
    model = Model("; ".join(rates), dict(a=0.8, b=0.5), domain="nonnegative")
    diagram = bk.diagram(model, {"b": (0, 2), "a": (0, 2)}, cycles=False)
    assert set(census(diagram)) == {"BP"} and set(curves(diagram)) == {"BP", "H"}
    [hopf] = [branch for branch in diagram.branches if branch.kind == "H"]
    assert_allclose(hopf["a + b"], 2, rtol=1e-8)


def test_a_pole_does_not_set_the_view():
    ax = bk.diagram(Model("x' = 1 - a*x", dict(a=0.5)), {"a": (0, 1)}).plot()
    assert 10 < ax.get_ylim()[1] < 25
    plt.close(ax.figure)


def test_lmhq_in_h():
    diagram = bk.diagram(lmhq, {"h": (0.003, 0.07)}, doublings=0)
    [_, first, *_] = diagram.branches
    found = {point.kind: point["h"] for point in (diagram.point("H"), *first.special())}
    assert found == pytest.approx({"H": 0.0102479089158, "NS": 0.00888677, "PD": 0.00350116}, 1e-6)


def test_lmhq_in_h_and_b():
    diagram = bk.diagram(lmhq, {"h": (0.0018, 0.012), "b": (0.04, 0.42)}, doublings=0)
    found = [diagram.region(h=h, b=0.4).attractors for h in (0.011, 0.0095, 0.0086, 0.006)]
    assert found == [("equilibrium",), ("cycle",), ("torus",), ("chaos",)]
    assert diagram.region(h=0.002, b=0.1).attractors == ("cycle", "equilibrium")
    assert set(curves(diagram)) == {"H", "NS", "PD", "LPC"}
    assert census(diagram) >= Counter(["CPC", "R2", "R3", "R4"])


def test_curves_that_start_at_points_of_codimension_two():
    diagram = bk.diagram(problems.co_oxidation, {"q2": (0.5, 2.3), "k": (0.1, 1.2)})
    assert [curves(diagram)[kind] for kind in ("H", "LP", "LPC")] == [1, 1, 1]
    assert [census(diagram)[kind] for kind in ("BT", "GH", "CP")] == [2, 2, 1]
    ends = [b["k"][end] for b in diagram.branches if b.kind == "HOM" for end in (0, -1)]
    for point in diagram.special("BT"):
        assert np.abs(np.array(ends) - point["k"]).min() < 1e-8
    assert not diagram.unfinished


def test_a_crossing_of_the_boundary_is_no_fold_curve():
    text = "H[n+1] = H*exp(r*(1 - H/K) - P/5); P[n+1] = H*(1 - exp(-P/5))"
    model = Model(text, dict(r=1, K=10), domain="nonnegative")
    diagram = bk.diagram(model, {"K": (1, 12), "r": (0.2, 2.3)})
    fixed = [branch for branch in diagram.branches if branch[0].period in (None, 1)]
    [threshold] = [branch for branch in fixed if branch.kind in ("BP", "LP")]
    assert threshold.kind == "BP" and np.allclose(threshold["K"], 5, rtol=1e-8)


def test_one_failed_branch_does_not_spoil_the_rest():
    model = Model("x' = (x - 5)*(x^2 - a)*(1 + sqrt(x + 0.5))", dict(a=0.1))
    diagram = bk.diagram(model, {"a": (-1, 1)})
    assert census(diagram) == {"LP": 1} and len(diagram.branches) == 2
    assert any("NaN" in reason for reason in diagram.unfinished)


def test_a_continuum_on_the_boundary_gives_no_branch():
    text = """new = S*(b*I + H)/N; S' = -new; E' = new - E/4; I' = r*E/4 - I; A' = (1 - r)*E/4
    H' = 0.94*I - 0.6*H; R' = 0.06*I + 0.5*H; D' = 0.1*H"""
    model = bk.Model(text, dict(b=2.8, r=0.58, N=44e3), dict(S=43999, I=1), "nonnegative")
    diagram = bk.diagram(model, {"N": (4400, 44e4)}, cycles=False)
    assert not diagram.branches and "continuum" in diagram.unfinished[0]


def test_runs_that_are_driven_out_of_the_domain_are_no_fault():
    model = bk.Model("x' = a - x*y; y' = 1 - y", dict(a=1), [1, 1], "nonnegative")
    diagram = bk.diagram(model, {"a": (-1, 1)})
    assert not diagram.unfinished and "leave the domain" in " ".join(diagram.remarks)


def test_the_time_limit_ends_the_search_and_says_so():
    diagram = bk.diagram(lmhq, {"h": (0.003, 0.07)}, time_limit=1e-9)
    assert "time_limit" in diagram.unfinished[-1]


def test_lmhq_goes_from_rest_through_a_torus_to_chaos():
    diagram = bk.diagram(lmhq, {"h": (0.003, 0.07)})
    found = [diagram.region(h=h).attractors for h in (0.02, 0.0095, 0.0086)]
    assert found == [("equilibrium",), ("cycle",), ("torus",)]
    assert any("chaos" in region.attractors for region in diagram.regions)
    ax = diagram.plot("h", "L")
    assert {"torus", "chaos"} <= {line.get_gid() for line in ax.lines}
    plt.close(ax.figure)
