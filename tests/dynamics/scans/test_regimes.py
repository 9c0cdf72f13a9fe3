"""Lyapunov exponents, regime maps, orbit diagrams, and the cycle on which a run settles.

The LMHQ exponents come from fixed-step RK4 with Gram-Schmidt (32 runs of 40,000 years), and its
periods and bifurcations from AUTO-07p, confirmed by shooting.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import bifkit as bk
from bifkit.dynamics.scans.periodic import find_cycle
from bifkit.dynamics.tangents.vector_code import LANES, VectorModule
from bifkit.kernels.calls import call_model_on_rows
from bifkit.model.compiled.field import SymbolicField
from bifkit.model.compiled.native import NativeFunction
from bifkit.models import lmhq

LORENZ = bk.Model("x' = 10*(y - x); y' = r*x - y - x*z; z' = x*y - 8/3*z", dict(r=28), [1, 1, 1])
LOGISTIC = bk.Model("x[n+1] = r*x*(1 - x)", dict(r=4), dict(x=0.3))
DUFFING = bk.Model(
    "x' = y; y' = x - x^3 - 0.3*y + g*cos(1.2*t)", dict(g=0.5), [1, 0], period="2*pi/1.2"
)
VAN_DER_POL = bk.Model("x' = y; y' = m*(1 - x^2)*y - x", dict(m=1), [2, 0])
HOPF = bk.Model("g = a - x^2 - y^2; x' = g*x - y; y' = g*y + x; z' = x - z", dict(a=1), [1, 0, 0])


def regimes(model, **values):
    return bk.regime_map(model, values).regimes.tolist()


@pytest.mark.parametrize(
    "name", ["exp", "log", "sin", "cos", "sinh", "cosh", "tanh", "arctan", "power"]
)
def test_vector_functions_match_numpy(name):
    x, y = sympy.symbols("x y")
    expression = x**y if name == "power" else getattr(sympy, name.replace("arc", "a"))(x)
    field, module = SymbolicField([expression], [x], [y]), VectorModule()
    module.define_graph("model", field.graph, {0: field.nodes[0]})
    function = NativeFunction(module.text())
    sizes = np.logspace(-9, 2.3, 50 * LANES - 1)
    u = np.concatenate([sizes, -sizes, [0, np.nan]]).reshape(-1, LANES)
    p, out = np.resize([2.5, 3, -2, 0, 1 / 3], u.shape), np.empty_like(u)
    call_model_on_rows(function.address, np.zeros(1), u, p, out)
    with np.errstate(all="ignore"):
        expected = u**p if name == "power" else getattr(np, name)(u)
    assert_allclose(out, expected, rtol=3e-14)


@pytest.mark.parametrize(("size", "pace"), [(1, 1), (1e9, 1e-6)])
def test_lorenz_exponents_in_any_units(size, pace):
    text = "x' = w*10*(y/a - x); y' = w*(a*x*(28 - z) - y); z' = w*(x*y/a - 8/3*z)"
    exponents = bk.lyapunov(bk.Model(text, dict(a=size, w=pace), [1, size, 1])) / pace
    assert_allclose(exponents, [0.9056, 0, -14.5723], rtol=0.01, atol=1e-3)
    assert exponents.sum() == pytest.approx(-41 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("h", "expected"),
    [
        (0.07, [-0.04506, -0.04506, -0.61390, -0.61390]),
        (0.0093, [0, -0.01176, -0.01179, -0.14431]),
        (0.009, [0, -0.00276, -0.00279, -0.17694]),
        (0.0088, [0, 0, -0.00468, -0.1834]),
        (0.0085, [0, 0, -0.01911, -0.16899]),
        (0.008, [0.00217, 0, -0.01342, -0.17486]),
        (0.007, [0.01569, 0, -0.08005, -0.16508]),
        (0.006, [0.01576, 0, -0.1677, -0.24978]),
    ],
)
def test_lmhq_exponents(h, expected):
    assert_allclose(bk.lyapunov(lmhq.replace(h=h), tolerance=0.01), expected, rtol=0.02, atol=5e-5)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (HOPF, [0, -1, -2]),
        (LOGISTIC, [math.log(2)]),
        (LOGISTIC.replace(r=3.2), [math.log(4 + 6.4 - 3.2**2) / 2]),
        (bk.Model("x[n+1] = 1 - 1.4*x^2 + y; y[n+1] = 0.3*x"), [0.41922, -1.62319]),
        (bk.Model("x' = -(2 + cos(t))*x + sin(t)", period="2*pi"), [-2]),
        # Each half swing of this clock shrinks an error by exp(-0.1 t), across its jump.
        (bk.Model("x' = y; y' = sign(y) - x - 0.2*y", init=[1, 0]), [0, -0.1]),
        (bk.Model("x' = y - 2*x; y' = 2*x - y", init=[1, 0]), [-3]),
    ],
)
def test_exponents_known_otherwise(model, expected):
    assert_allclose(bk.lyapunov(model), expected, rtol=5e-3, atol=1e-4)


def test_a_stiff_cycle_obeys_liouvilles_formula():
    counted = bk.Model("x' = y; y' = 300*(1 - x^2)*y - x; trace' = 300*(1 - x^2)", init=[2, 0, 0])
    passes = bk.simulate(counted, 2000).section("x")
    mean_trace = np.diff(passes["trace"])[-1] / np.diff(passes.t)[-1]
    exponents = bk.lyapunov(VAN_DER_POL.replace(m=300))
    assert_allclose(exponents, [0, mean_trace], rtol=0.01, atol=1e-3)


def test_an_unbounded_orbit_has_no_exponents():
    with pytest.raises(bk.ConvergenceError, match="without bound"):
        bk.lyapunov(LOGISTIC.replace(r=5))


def test_the_eight_regimes_of_the_paper():
    found = iter(regimes(lmhq.replace(h=0.007, s=5.3), delta=np.linspace(0.05, 0.2, 151)))
    paper = "stationary cyclic quasi-periodic chaotic quasi-periodic cyclic chaotic cyclic"
    assert all(regime in found for regime in paper.split())


def test_regimes_between_the_known_bifurcations():
    h = [0.0103, 0.0102, 0.009, 0.0089, 0.00887, 0.0085, 0.008, 0.007]
    expected = ["stationary", *["cyclic"] * 3, *["quasi-periodic"] * 2, *["chaotic"] * 2]
    assert regimes(lmhq, h=h) == expected
    assert regimes(lmhq.replace(h=0.007), s=[8.5]) == ["unbounded"]


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [(lmhq, "h", 0.010247908915848), (lmhq.replace(h=0.007, s=5.5), "delta", 0.20465148857)],
)
def test_slow_decay_is_not_a_torus(model, name, value):
    near = value * (1 + np.array([-1e-3, -1e-4, -1e-6, 0, 1e-6, 1e-4, 1e-5, 1e-3]))
    assert set(regimes(model, **{name: near})) <= {"stationary", "cyclic", "undecided"}


def test_slow_growth_from_next_to_an_equilibrium_is_not_a_torus():
    found = regimes(HOPF.replace(x=1e-4), a=[-1e-5, -1e-7, 0, 1e-7, 1e-6, 1e-5])
    assert not {"quasi-periodic", "chaotic"} & set(found)


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (LOGISTIC, dict(r=[2, 2.999, 3.001, 1 + 5**0.5, 3.57, 3.83, 4, 4.1]), "SSCCXCXU"),
        (LORENZ.replace(x=0, y=0, z=0), dict(r=[0.5, 10, 28, 160]), "SSXC"),
        (DUFFING, dict(g=[0, 0.2, 0.29, 0.5, 0.65]), "SCCXC"),
        (VAN_DER_POL, dict(m=[-0.1, 0.01, 10, 1000]), "SCCC"),
        (bk.Model("x[n+1] = mod(x + w, 1)", dict(w=0)), dict(w=[0.25, 0.618034]), "CQ"),
        (bk.Model("x' = w - sin(x)", dict(w=0)), dict(w=[0.9, 1.1]), "SC"),
        (bk.Model("x' = y; y' = cos(t) - a*x", dict(a=1), period="2*pi"), dict(a=[1, 2]), "UQ"),
        (bk.Model("x' = y*z; y' = -x*z; z' = -a*x*y", dict(a=1), [0, 1, 1]), dict(a=[0.5]), "C"),
        (bk.Model("x' = x^2 - 1"), dict(x=[0.9, 1.1]), "SU"),
        (bk.Model("x' = log(x) - a", dict(a=1), [1]), dict(a=[1]), "?"),
        (bk.Model("S' = -b*S*I; I' = b*S*I - I", dict(b=1), [1, 0.01]), dict(b=[0.5, 3]), "SS"),
    ],
)
def test_regimes_of_other_models(model, values, expected):
    names = dict(
        zip(
            "SCQXU?",
            ["stationary", "cyclic", "quasi-periodic", "chaotic", "unbounded", "undecided"],
        )
    )
    assert regimes(model, **values) == [names[letter] for letter in expected]


PLANE = {"h": np.linspace(0.004, 0.012, 7), "b": np.linspace(0.2, 0.9, 5)}


@pytest.fixture(scope="module")
def plane():
    return bk.regime_map(lmhq, PLANE, threads=1)


def assert_same(first, second):
    assert_array_equal(first.regimes, second.regimes)
    assert_array_equal(first.exponents, second.exponents)


def test_a_cell_does_not_depend_on_its_neighbours(plane):
    assert plane.exponents.shape == (7, 5, 2)
    alone = bk.regime_map(lmhq.replace(b=PLANE["b"][3]), {"h": PLANE["h"][1:2]})
    assert_array_equal(alone.exponents[0], plane.exponents[1, 3])
    assert_same(bk.regime_map(lmhq, PLANE, threads=3), plane)
    with ThreadPoolExecutor(2) as pool:
        assert_same(bk.regime_map(lmhq, PLANE, executor=pool), plane)


def test_a_dask_cluster_gives_the_same_map(plane, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = dict(
        host="127.0.0.1", scheduler_port=0, dashboard_address=None, local_directory=tmp_path
    )
    local |= dict(scheduler_kwargs=dict(dashboard=False, dashboard_address="127.0.0.1:0"))
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(bk.regime_map(lmhq, PLANE, executor=client.get_executor()), plane)
        assert_same(bk.regime_map(lmhq, PLANE, executor=client), plane)


def test_a_map_is_saved_tabulated_and_drawn(plane, tmp_path):
    plane.save(tmp_path / "map")
    assert_same(bk.load(tmp_path / "map"), plane)
    table = plane.to_dataframe()
    assert table.iloc[8].tolist()[:3] == [PLANE["h"][1], PLANE["b"][3], plane.regimes[1, 3]]
    flat, line = Figure().subplots(2)
    assert (plane.plot(flat).get_xlabel(), flat.get_ylabel()) == ("h", "b")
    assert_array_equal(flat.collections[0].get_array().T == 0, plane.regimes == "stationary")
    scan = bk.regime_map(LOGISTIC, {"r": [3.2, 2.5]})
    assert_allclose(scan.plot(line).lines[0].get_xydata()[0], [2.5, math.log(0.5)])


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ({"hh": [1]}, {}, "Did you mean 'h'"),
        ({"h": (0, 1)}, {}, "not a range"),
        ({"h": []}, {}, "empty"),
        ({"h": [math.nan]}, {}, "finite"),
        ({"h": [1], "b": [1], "s": [1]}, {}, "one or two"),
        ({"h": [1]}, {"executor": 4}, "executor"),
        ({"h": [1]}, {"threads": 0}, "threads"),
    ],
)
def test_bad_scans(values, options, cause):
    with pytest.raises(bk.ArgumentError, match=cause):
        bk.regime_map(lmhq, values, **options)


def test_a_scan_needs_the_forcing_period():
    with pytest.raises(bk.ArgumentError, match="no period"):
        regimes(bk.Model("x' = a*cos(t) - x", dict(a=1)), a=[1])


def test_orbit_diagrams(tmp_path):
    diagram = bk.orbit_diagram(LOGISTIC, {"r": [2.5, 3.2, 5]}, points=4)
    low, high = (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
    assert diagram["r"].tolist() == [2.5, *[3.2] * 4]
    assert_allclose(np.sort(diagram["x"]), [low, low, 0.6, high, high])
    diagram.save(tmp_path / "diagram")
    drawn = bk.load(tmp_path / "diagram").plot(Figure().subplots()).lines[0]
    assert_array_equal(drawn.get_ydata(), diagram["x"])
    radii = bk.orbit_diagram(HOPF, {"a": [-1, 0.01, 4]}, "y", points=5)
    assert_allclose(radii["y"], np.sqrt(np.maximum(radii["a"], 0)), atol=1e-6)
    doubled = bk.orbit_diagram(DUFFING, {"g": [0.28]})
    assert len(np.unique(doubled["x"].round(3))) == 2


@pytest.mark.parametrize(
    ("model", "t_end", "period"),
    [
        (lmhq.replace(h=0.003, b=0.76), 2000, 97.280765902),
        (lmhq.replace(h=0.009), 500, 7.4798676301),
        (HOPF.replace(x=3), 30, 2 * math.pi),
        (VAN_DER_POL.replace(m=-1, x=1), -100, 6.6632868593),  # an unstable cycle, backwards
        (DUFFING.replace(g=0.29), 2000, 4 * 2 * math.pi / 1.2),
    ],
)
def test_the_least_period(model, t_end, period):
    found, times, states = find_cycle(bk.simulate(model, t_end))
    assert found == pytest.approx(period, rel=1e-8)
    assert (times[0], times[-1]) == (0, found)
    again = bk.simulate(model.replace(dict(zip(model.states, states[0]))), found)
    assert_allclose(again(times), states, atol=1e-6 * np.abs(states).max())


@pytest.mark.parametrize(("delta", "loops"), [(0.2047, 1), (0.2045, 2), (0.161, 3), (0.1322, 8)])
def test_the_loops_of_a_cycle_next_to_a_flip_or_in_a_window(delta, loops):
    model = lmhq.replace(h=0.007, s=5.5, delta=delta)
    light = find_cycle(bk.simulate(model, 3000, times=[0, 3000]))[2][:-1, 0]
    assert ((light > np.roll(light, 1)) & (light > np.roll(light, -1))).sum() == loops


@pytest.mark.parametrize(("r", "period"), [(3.01, 2), (3.5, 4), (3.83, 3)])
def test_the_period_of_a_map(r, period):
    found, _, states = find_cycle(bk.simulate(LOGISTIC.replace(r=r), 2000))
    assert found == len(states) == period
    assert_allclose(r * states * (1 - states), np.roll(states, -1))


@pytest.mark.parametrize(
    ("model", "t_end", "seems"),
    [
        (lmhq, 100, "equilibrium"),
        (lmhq.replace(h=0.0103), 500, "equilibrium"),
        (lmhq.replace(h=0.0085), 2000, "torus"),
        (lmhq.replace(h=0.007), 2000, "chaotic"),
        (lmhq.replace(h=0.0093), 10, "not settled"),
        (LOGISTIC.replace(r=2.99), 300, "equilibrium"),
        (LOGISTIC.replace(r=5), 300, "blows up"),
    ],
)
def test_what_is_not_a_cycle_is_named(model, t_end, seems):
    with pytest.raises(bk.ArgumentError, match=seems):
        find_cycle(bk.simulate(model, t_end))
