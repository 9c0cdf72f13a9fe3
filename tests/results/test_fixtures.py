"""Files that earlier releases saved open whole, hold the right values, and can be continued.

If a test here fails, users' files have broken. Mend the reader; never make the files again.
The models are those of tools/make_fixtures.py.
"""

import json
import zipfile
from math import acos, exp, log, pi, sqrt
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_equal

import bifkit as bk
from bifkit import storage
from bifkit.archive import FORMAT_VERSION
from bifkit.continuation.curve import Role
from bifkit.curves.kinds import registry
from bifkit.curves.points.segment import Segment
from tests.results.test_storage import seen
from tools.make_fixtures import MAKERS, bautin_function

FIXTURES = Path(__file__).parents[1] / "fixtures"


def close(value, expected, tolerance=1e-8):
    assert_allclose(value, expected, rtol=0, atol=tolerance)


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="format{}".format)
def saved(request):
    return lambda name: bk.load(FIXTURES / f"format{request.param}" / f"{name}.bifkit")


def test_every_class_and_every_kind_of_curve_has_a_fixture():
    results = [bk.load(FIXTURES / f"format{FORMAT_VERSION}/{name}.bifkit") for name in MAKERS]
    assert {type(result).__name__ for result in results} == set(storage._HOMES)
    found = {(r.kind, r.model.is_map) for r in results if isinstance(r, bk.Branch)}
    only_flows = ("H", "LPC", "HOM", "HET", "SNIC")
    for_maps = {(kind, True) for kind in registry._KINDS if kind not in only_flows}
    assert found == {(kind, False) for kind in registry._KINDS} | for_maps


@pytest.mark.parametrize(
    ("name", "end", "expression", "expected"),
    [
        ("model_text", 1, "x", 0),
        ("model_sympy", 3, "x", 3 / exp(1)),
        ("model_flows", 1, "S", 10),
        ("model_constrained", 1, "x", 0.5 + 0.5 * exp(-4)),
        ("model_xpp", 1, "twice", 6 / exp(1)),
        ("model_map", 1, "x", 2.9 * 0.6 * 0.4),
        ("model_forced", pi / 4, "x", 0.4),
        ("model_age", 100, "n", 5 * 8),
    ],
)
def test_models_run(saved, name, end, expression, expected):
    close(bk.simulate(saved(name), end)[expression][-1], expected)


def test_models_keep_what_was_declared(saved):
    assert saved("model_text").params == {"a": -0.1, "b": 1}
    assert saved("model_constrained").constraints == ("x + y = 2",)
    assert saved("model_map").is_map and saved("model_map").domain == {"x": (0, 1)}
    assert saved("model_flows").domain["S"] == (0, np.inf)
    assert [flow[:2] for flow in saved("model_flows").flows] == [("S", "I"), ("I", "S")]
    assert saved("model_function").states == ("x", "y")
    close(saved("model_forced").period, pi)


def test_an_equilibrium_keeps_its_conserved_total(saved):
    point = saved("point_alone")
    close([point["S"], point["I"], *point.eigenvalues], [4, 6, -1.5])
    close(bk.continue_equilibria(point, {"gamma": (1, 2)}).at(gamma=2)[0]["I"], 2)


@pytest.mark.parametrize("name", ["point_hopf", "point_function"])
def test_hopf_points(saved, name):
    point = saved(name)
    assert (point.kind, point.label, point.normal_form["type"]) == ("H", "H1", "subcritical")
    close([point["a"], *point.eigenvalues, point.error], [0, 2j, -2j, 0])
    close([point.normal_form["omega"], point.normal_form["l1"]], [2, 1])  # l1 = 2b/omega


def test_cycles_start_from_a_saved_hopf_point(saved):
    cycles = bk.continue_cycles(saved("point_hopf"), {"a": (-0.3, 0.1)})
    close(cycles.point("LPC")["a"], -1 / 4)


def test_a_saved_function_model_goes_on_once_it_has_its_code(saved):
    branch = saved("equilibria_function")
    close(branch.point("H1").normal_form["l1"], 1)
    model = bk.Model.from_function(bautin_function, branch[0].model.params, branch[0].model.init)
    close(bk.continue_equilibria(model, {"a": (-1, 1)}).point("H")["a"], 0)


def test_a_large_system_shows_only_the_eigenvalues_that_were_computed(saved):
    point = saved("point_large")
    close(list(point.model.init.values()), 1 / np.arange(1, 252))
    assert point.stable and 0 < len(point.eigenvalues) < 251
    assert_allclose(point.eigenvalues, -1 - np.arange(len(point.eigenvalues)), rtol=1e-7)


def test_a_fold_of_cycles(saved):
    point = saved("point_cycle")
    close([point["a"], point.period, point.max("x"), point.error], [-1 / 4, pi, sqrt(1 / 2), 0])
    close(point.orbit["x^2 + y^2"], 1 / 2, 1e-6)
    curve = bk.continue_bifurcation(point, {"a": (-2, 0), "b": (1, 2)})
    close(curve.at(b=2)[0]["a"], -1)


# What is zero along each branch, wider ranges, and its special points with a value there.
BRANCHES = {
    "equilibria": ("abs(x) + abs(y)", dict(a=(-1, 1)), {"H1": ("a", 0)}),
    "equilibria_conserved": (
        "abs(beta*S - 1) + abs(S + I - 10)",
        dict(beta=(0.05, 1)),
        {"BP1": ("beta", 0.1)},
    ),
    "equilibria_map": ("x - 1 + 1/r", dict(r=(2, 3.5)), {"PD1": ("r", 3)}),
    "cycles": ("a + s - s^2", dict(a=(-10, -0.1)), {"LPC1": ("a", -1 / 4)}),
    "cycles_map": (
        "(r*x)^2 - r*(r + 1)*x + r + 1",
        dict(r=(2.9, 3.8)),
        {"PD1": ("r", 1 + sqrt(6))},
    ),
    "cycles_forced": ("abs(x - 1) + abs(y)", dict(a=(0.2, 0.3)), {"PD1": ("a", 1 / 4)}),
    "curve_LP": ("abs(b - 3*x^2) + abs(a + 2*x^3)", dict(b=(-1, 1), a=(-1, 1)), {"CP1": ("b", 0)}),
    "curve_BP": ("10*beta - gamma", dict(gamma=(0.6, 2)), {}),
    "curve_H": ("a", dict(b=(-2, 2)), {"GH1": ("b", 0)}),
    "curve_LPC": ("abs(a + b^2/4) + abs(s - b/2)", dict(b=(0.8, 1.2)), {}),
    "curve_PD": ("a - b^2", dict(b=(0.4, 0.6)), {}),
    "curve_NS": ("a - b^2", dict(b=(0.4, 0.6)), {}),
    "curve_map_LP": ("abs(b - 3*x^2) + abs(a + 2*x^3)", dict(b=(0.01, 1), a=(-0.1, 1)), {}),
    "curve_map_BP": ("a - 1 - b", dict(b=(0.2, 0.8)), {}),
    "curve_map_PD": ("a + 1 + b", dict(b=(0.2, 0.8)), {}),
    "curve_map_NS": ("b - 1", dict(a=(-0.5, 1)), {"R4_1": ("a", 0)}),
}


@pytest.mark.parametrize("name", BRANCHES)
def test_branches_hold_their_closed_form_and_go_on(saved, name):
    branch, (residual, wider, special) = saved(name), BRANCHES[name]
    close(branch[residual], 0)
    assert [point.label for point in branch.special()] == list(special)
    for label, (parameter, value) in special.items():
        close([branch.point(label)[parameter], branch.point(label).error], [value, 0])

    parameter = next(iter(wider))
    low, high = branch[parameter].min(), branch[parameter].max()
    solved = branch.at({parameter: 0.43 * low + 0.57 * high})
    longer = branch.extend(wider)
    assert solved and longer[parameter].max() > high
    close([*longer[residual], *(point[residual] for point in solved)], 0)
    assert set(special) <= {point.label for point in longer.special()}


def test_spectra_and_stability(saved):
    flat, cycles, doubled = saved("equilibria"), saved("cycles"), saved("cycles_map")
    close([point.eigenvalues for point in flat], flat["a"][:, None] + [2j, -2j])
    assert (flat.stable == (flat["a"] < -1e-8)).all()
    s = cycles["s"]
    close([point.multipliers[0] for point in cycles], np.exp(pi * 2 * s * (1 - 2 * s)), 1e-7)
    assert (cycles.stable == (s > 1 / 2 + 1e-6)).all()
    close([point.multipliers[0] for point in doubled], doubled["4 + 2*r - r^2"])
    for point in saved("cycles_forced"):
        close(point.multipliers, [-exp(2 * pi * (point["a"] - 1 / 4)), -exp(-2 * pi)])
    for point in saved("curve_NS"):
        close(point.normal_form["angle"], 2 * pi / 10)
    for point in saved("curve_map_NS"):
        close(point.normal_form["angle"], acos(point["a"] / 2))


def test_branches_remember_why_they_stopped(saved):
    first, last = saved("equilibria_conserved").stop_reasons
    assert "edge of the domain (I = 0)" in first and "end of the range" in last
    assert "Starts at the period doubling" in saved("cycles_map").stop_reasons[0]


@pytest.mark.parametrize("name", BRANCHES)
def test_saved_diagnostics_mean_what_they_would_if_computed_now(saved, name):
    """This fails if a kind changes its memory, its signature, or what a named test measures."""
    branch = saved(name)
    problem, records = branch._problem, branch._records
    index = max(i for i in range(1, len(branch) - 1) if not branch[i].kind)
    then, now = (
        records.diagnostics[index],
        Segment(problem, records, index, index + 1).point(0).diagnostics[0],
    )
    for part in (problem.spectra, problem.signature, problem.memory):
        assert_allclose(part(then), part(now), rtol=1e-3, atol=1e-7)
    known = np.abs(problem.tests(then)) > 1e-7
    for k, (_, role) in enumerate(problem.kind.tests):
        known[k] &= role not in (Role.TURN, Role.CUSP)  # their sign is the direction of travel
    assert (np.sign(problem.tests(then)[known]) == np.sign(problem.tests(now)[known])).all()


def test_a_diagram(saved):
    diagram = saved("diagram")
    assert len(diagram.branches) == 2 and diagram.ranges == {"a": (-1, 1)}
    [point] = diagram.special()
    assert (point.label, point.normal_form) == ("BP1", {"type": "transcritical"})
    close(point["a"], 0)
    ends = [branch.extend({"a": (-1, 2)}).at(a=2)[0]["x"] for branch in diagram.branches]
    close(sorted(ends), [0, 2])


@pytest.fixture(params=range(2, FORMAT_VERSION + 1), ids="format{}".format)
def saved_since_2(request):
    return lambda name: bk.load(FIXTURES / f"format{request.param}" / f"{name}.bifkit")


def test_a_branch_with_few_orbits(saved_since_2):
    branch = saved_since_2("thinned")
    assert branch._records.deferred is not None
    close([*branch["a + s - s^2"], branch.point("LPC1")["a"] + 1 / 4], 0)
    close(branch.max("x"), np.sqrt(branch["s"]), 1e-6)
    for point in branch[1::37]:
        close(point.orbit["s"], point["s"], 1e-6)
        close(point.orbit(0), [point["x"], point["y"]], 1e-6)
    close([branch.at(a=0.75)[0]["s"], branch.extend({"a": (-1, 6)})[-1]["s"]], [1.5, 3])


@pytest.mark.parametrize(
    ("name", "residual", "wider"),
    [
        ("curve_HOM", "m - 1", dict(a=(-0.52, -0.3))),
        ("curve_HET", "m - 1", dict(a=(0.5, 0.7))),
        ("curve_SNIC", "m - a", dict(a=(1, 1.08))),
        ("curve_BPC", "m - a^2", dict(a=(1, 1.2))),
        ("curve_map_BPC", "a^2*(r + 1) - r^2", dict(r=(3.2, 3.4))),
    ],
)
def test_curves_of_connections_and_of_crossing_cycles(saved_since_2, name, residual, wider):
    branch, ((parameter, (_, high)),) = saved_since_2(name), wider.items()
    longer = branch.extend(wider)
    middle = branch.at({parameter: branch[parameter][:2].mean()})[0]
    close([*branch[residual], *longer[residual], middle[residual]], 0)
    close(longer[parameter].max(), high)


def test_a_branch_keeps_the_loop_on_which_it_ends(saved_since_2):
    loop = saved_since_2("cycles_to_loop").point("HOM1")
    close([loop["m"], loop.normal_form["saddle_quantity"]], [1, -1])
    close(loop.orbit["y^2 - x^2*(1 - x)"], 0, 1e-6)


def test_a_branch_of_a_core(saved_since_2):
    branch = saved_since_2("core").extend({"k": (1, 3)})
    close(branch["x"], 2 / (1 + branch["k"]))
    assert branch[-1].model.init == pytest.approx(dict(x=0.5, y=1.5, dead=7))
    assert branch[-1].model.params == dict(b=1, mu=1, k=3)


@pytest.mark.parametrize("path", sorted((FIXTURES / "format1").iterdir()), ids=lambda p: p.stem)
def test_a_file_of_format_1_is_saved_in_the_present_one_unchanged(path, tmp_path):
    bk.load(path).save(tmp_path / "new")
    with zipfile.ZipFile(tmp_path / "new") as archive:
        assert json.loads(archive.read("bifkit.json"))["version"] == FORMAT_VERSION
    assert_equal(seen(bk.load(tmp_path / "new")), seen(bk.load(path)))


def test_a_trajectory(saved):
    run = saved("trajectory")
    close(run([0.123, 1.456], "x"), [exp(-0.123), exp(-1 - 2 * 0.456)])
    close(bk.simulate(run.final, 1)["x"][-1], exp(-5))


def test_scans(saved):
    scan, orbits = saved("regime_map"), saved("orbit_diagram")
    assert scan.free == ("r", "x") and scan["x"].tolist() == [0.2, 0.3]
    assert scan.regimes.T.tolist() == [["stationary", "cyclic", "chaotic", "unbounded"]] * 2
    close(scan.exponents[0], log(0.5), 1e-3)
    r, x = orbits["r"], orbits["x"]
    assert r.tolist() == [2.5] + [3.2] * 4
    close([x[0], *((r * x) ** 2 - r * (r + 1) * x + r + 1)[1:]], [0.6, 0, 0, 0, 0], 1e-5)


def test_an_ensemble(saved):
    runs, alive = saved("ensemble"), exp(-1)
    assert runs.seed == 2**100 and runs.t.tolist() == [0, 0.5, 1]
    assert (runs["A + B"] == 400).all() and (runs.events == runs["B"][:, -1]).all()
    close(runs.mean("A")[-1], 400 * alive, 4 * sqrt(400 * alive * (1 - alive) / 8))


def test_r0_and_its_threshold(saved):
    r0, threshold = saved("r0"), saved("threshold")
    assert r0.expression == 10 * sympy.Symbol("beta") / sympy.Symbol("gamma")
    assert threshold.direction == "forward"
    close([r0.value, threshold.value, threshold.a, threshold.b], [0.5, 0.1, -0.2, 10])
    close(threshold.branch.at(beta=0.25)[0]["I"], 6)
