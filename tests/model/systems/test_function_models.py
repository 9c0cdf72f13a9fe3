"""Models from Python functions: their derivatives, and the dense and the sparse engine on them."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bifkit as bk
from benchmarks.large import bratu
from bifkit.curves.systems.sparse import problem as sparse
from bifkit.curves.systems.sparse.rightmost import Rightmost
from bifkit.model.compiled.pencil import Pencil
from bifkit.model.numerics import numerics

CONTINUUM_FOLD = 3.513830719  # of u'' + a*exp(u) = 0 with u(0) = u(1) = 0


def reactor(x, p):
    D, unit = p
    u, v = x[0] / unit, x[1] * unit
    rate = D * (1 - u) * math.exp(v)
    return (unit * (rate - u), (7.06 * rate - 1.74 * v) / unit)


def brusselator(x, p):
    """On an interval of length L with closed ends, or on a ring."""
    A, B, Du, Dv, L, ring = p
    n = len(x) // 2
    rates = np.empty(2 * n)
    for i in range(n):
        left, right = ((i - 1) % n, (i + 1) % n) if ring else (max(i - 1, 0), min(i + 1, n - 1))
        u, v, steep = x[i], x[n + i], (n / L) ** 2
        rates[i] = A - (B + 1) * u + u * u * v + Du * steep * (x[left] - 2 * u + x[right])
        rates[n + i] = B * u - u * u * v + Dv * steep * (x[n + left] - 2 * v + x[n + right])
    return rates


def tangled(u, p):
    """A full row, a full column, far neighbours, and an entry that exists on one side only."""
    n = len(u)
    du = np.empty(n)
    for i in range(n):
        du[i] = u[0] * u[i] + u[(7 * i + 3) % n] + max(u[(i + 50) % n] - 2.0, 0.0) * p[0]
    du[5] = np.sum(u**2)
    return du


NODES = 140


@pytest.fixture(scope="module")
def small():
    return bk.Model.from_function(reactor, dict(D=0.15, unit=1), dict(U=0.4, V=0.4))


@pytest.fixture(scope="module")
def pattern():
    values = dict(A=2, B=3, Du=1, Dv=8, L=5, ring=0)
    return bk.Model.from_function(brusselator, values, dict(u=[2.2] * NODES, v=[1.3] * NODES))


@pytest.fixture(scope="module")
def uniform(pattern):
    return bk.continue_equilibria(pattern, {"B": (3, 5.1)}, max_step=0.1)


@pytest.fixture(scope="module")
def heat():
    return bk.Model.from_function(bratu, dict(a=1), np.zeros(1000))


def wavenumber_squared(mode, length):
    return (2 * NODES / length * np.sin(np.pi * mode / (2 * NODES))) ** 2


def turing_point(mode, A=2):
    k2 = wavenumber_squared(mode, 5)
    return 1 + k2 + A**2 * (1 + k2) / (8 * k2)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_differences_agree_with_exact_derivatives(small, unit):
    text = "r = D*(1 - U/k)*exp(V*k); U' = k*r - U; V' = 7.06*r/k - 1.74*V"
    exact = numerics(bk.Model(text, dict(D=0.15, k=1))).field
    field, units = numerics(small).field, np.array([unit, 1 / unit])
    u, p = units * [0.5, 2.0], [0.13, unit]
    np.testing.assert_allclose(field.jacobian(u, p, (0,)), exact.jacobian(u, p, (0,)), rtol=1e-11)
    if unit == 1:
        vectors = np.random.default_rng(0).normal(size=(3, 2)) * [1, 1j]
        for order, tolerance in ((2, 1e-10), (3, 1e-9)):
            found, wanted = (f.multilinear(u, p, *vectors[:order]) for f in (field, exact))
            np.testing.assert_allclose(found, wanted, rtol=tolerance)
        assert not field.multilinear(u, p, u, 0 * u).any()


def test_a_small_function_uses_the_whole_engine(small):
    """The stirred reactor's four points and c1, from Newton's method on their own equations."""
    branch = bk.continue_equilibria(small, {"D": (0.13, 0.16)})
    found = sorted((point["D"], point.kind) for point in branch.special())
    assert [kind for _, kind in found] == ["LP", "H", "LP", "H"]
    expected = [0.131201353, 0.131551286, 0.131802700, 0.132502356]
    np.testing.assert_allclose([value for value, _ in found], expected, atol=1e-9)
    form = max(branch.special("H"), key=lambda point: point["D"]).normal_form
    assert form["l1"] * form["omega"] == pytest.approx(-0.38984, abs=1e-5)
    assert len(bk.find_equilibria(small.replace(D=0.1315))) == 3
    run = bk.simulate(small, 200)
    assert run["U"][-1] == pytest.approx(branch.at(D=0.15)[0]["U"], rel=1e-8)


def test_bratu_fold_on_a_thousand_nodes(heat):
    branch = bk.continue_equilibria(heat.replace(a=3.2), {"a": (3, 4)}, max_step=0.1)
    (fold,) = branch.special()
    assert fold.kind == "LP"
    assert fold["a"] == pytest.approx(CONTINUUM_FOLD, abs=3e-6)
    assert sorted([branch[0].stable, branch[-1].stable]) == [False, True]
    assert abs(fold.eigenvalues[0]) < 1e-6 and np.abs(fold.eigenvalues).max() < 1e7


def test_both_solutions_of_bratu_and_a_stiff_simulation(heat):
    """The middle of the continuum solution is 2 log cosh(c), where c solves a = 8 c^2/cosh(c)^2."""
    middles = [
        2 * math.log(math.cosh(best.x))
        for span in ((0, 1), (2, 4))
        for best in [
            minimize_scalar(
                lambda c: abs(8 * (c / math.cosh(c)) ** 2 - 1), bounds=span, options={"xatol": 1e-9}
            )
        ]
    ]
    points = bk.find_equilibria(heat)
    np.testing.assert_allclose([point["u_500"] for point in points], middles, rtol=1e-5)
    run = bk.simulate(heat, 5, times=[5], tolerance=1e-8)
    assert run["u_500"][-1] == pytest.approx(points[0]["u_500"], rel=1e-7)
    with pytest.raises(bk.ConvergenceError, match="No equilibrium"):
        bk.continue_equilibria(heat.replace(a=3.6), {"a": (3.55, 4)})


def test_sparse_steps_follow_a_decaying_mode(heat):
    shape = np.sin(np.pi * np.arange(1, 1001) / 1001)
    run = bk.simulate(heat.replace(dict(zip(heat.states, shape)), a=0), 0.3)
    rate = (2002 * math.sin(math.pi / 2002)) ** 2
    np.testing.assert_allclose(run(0.2), shape * math.exp(-0.2 * rate), rtol=1e-7)


def test_turing_and_hopf_points_of_the_brusselator(uniform):
    assert [point.kind for point in uniform.special()] == ["BP", "BP", "H"]
    expected = [turing_point(1), turing_point(2), 1 + 2**2]
    np.testing.assert_allclose([point["B"] for point in uniform.special()], expected, rtol=1e-9)
    assert (uniform.stable == (uniform["B"] < expected[0] - 1e-8)).all()
    assert uniform.point("BP1").normal_form["type"] == "pitchfork"
    # The oscillation is that of one cell, but its unit eigenvector is spread over all of them.
    cell = bk.Model("u' = 2 - (B + 1)*u + u^2*v; v' = B*u - u^2*v", dict(B=3), [2, 1.5])
    single = bk.continue_equilibria(cell, {"B": (3, 6)}).point("H1").normal_form
    form = uniform.point("H1").normal_form
    assert (form["omega"], NODES * form["l1"]) == pytest.approx((2, single["l1"]), rel=1e-7)


def test_switching_to_a_turing_pattern(uniform):
    branch = bk.continue_equilibria(uniform.point("BP1"), {"B": (3, 3.3)}, max_step=0.1)
    one, other = branch[0], branch[-1]
    assert abs(one["u_0 - u_139"]) > 0.1
    assert one["u_0"] == pytest.approx(other["u_139"], rel=1e-7)


@pytest.mark.parametrize(
    ("label", "curve"), [("H1", lambda A: 1 + A**2), ("BP1", lambda A: turing_point(1, A))]
)
def test_two_parameter_curves(uniform, label, curve):
    ranges = {"B": (3, 6), "A": (1.95, 2)}
    branch = bk.continue_bifurcation(uniform.point(label), ranges, max_step=0.2)
    assert (branch["A"].min(), branch["A"].max()) == (1.95, 2)
    np.testing.assert_allclose(branch["B"], curve(branch["A"]), rtol=1e-8)


@pytest.mark.parametrize(("length", "ring"), [(30, 0), (100, 0), (30, 1)])
def test_a_fast_oscillation_is_found_among_slow_modes(pattern, length, ring):
    """On a ring the eigenvalues are double. A single shift at zero would see none of these."""
    k2 = wavenumber_squared(np.arange(NODES) * (1 + ring), length)
    blocks = np.array([[4.1, 4], [-5.1, -4]]) - k2[:, None, None] * np.diag([1, 0.5])
    exact = np.linalg.eigvals(blocks).ravel()
    state, p = np.repeat([2, 2.55], NODES), np.array([2, 5.1, 1, 0.5, length, ring])
    found = Rightmost(state)._covering(Pencil(numerics(pattern).field, state, p))
    np.testing.assert_allclose(
        np.sort(found.real[found.real > 0]), np.sort(exact.real[exact.real > 0]), atol=1e-8
    )


def test_sparse_jacobian_with_full_rows_and_a_changing_pattern():
    n = 300
    field = numerics(bk.Model.from_function(tangled, dict(c=3), np.ones(n))).field
    index = np.arange(n)
    for u in (np.linspace(0.5, 1.5, n), np.linspace(1, 3, n) + 1e-3):
        exact = u[0] * np.eye(n)
        exact[:, 0] += u
        exact[index, (7 * index + 3) % n] += 1
        exact[index, (index + 50) % n] += 3 * (u[(index + 50) % n] > 2)
        exact[5] = 2 * u
        matrix, _ = field.sparse_linearisation(u, np.array([3.0]))
        np.testing.assert_allclose(matrix.toarray(), exact, atol=1e-9)
        assert matrix.nnz < 7 * n


def test_an_interrupt_inside_a_callback_returns_the_branch_so_far(heat, monkeypatch):
    calls, padded = iter(range(10**6)), sparse._padded

    def interrupted(*arguments):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return padded(*arguments)

    monkeypatch.setattr(sparse, "_padded", interrupted)
    branch = bk.continue_equilibria(heat, {"a": (1, 4)})
    assert 3 < len(branch) < 10 and "nterrupted" in branch.stop_reasons[1]


def test_pickles_keep_the_code_and_files_say_that_they_do_not(small, uniform, tmp_path):
    copy = pickle.loads(pickle.dumps(small))
    assert copy == small and bk.simulate(copy, 1)["U"][-1] == bk.simulate(small, 1)["U"][-1]
    uniform.save(tmp_path / "branch.npz")
    loaded = bk.load(tmp_path / "branch.npz")
    assert (loaded["u_3*B"] == uniform["u_3*B"]).all() and "H1" in repr(loaded)
    point = loaded.point("H1")
    assert (point.eigenvalues == uniform.point("H1").eigenvalues).all() and "H1" in repr(point)
    assert point.normal_form == uniform.point("H1").normal_form
    with pytest.raises(bk.ModelError, match=r"Model.from_function\(brusselator, point.model"):
        bk.continue_equilibria(point, {"A": (1, 3)})
    again = bk.Model.from_function(brusselator, point.model.params, point.model.init)
    assert again.states == uniform.model.states


@pytest.mark.parametrize(
    ("function", "init", "message"),
    [
        (lambda u, p: u[:1], [1, 2], "must return 2 floats"),
        (lambda u, p: u * p[3], [1, 2], "fails at init, with 2 states and 1 parameters"),
        (lambda u, p: u * p["a"], [1, 2], "numba cannot compile"),
        (lambda t, u, p: u, [1, 2], r"must take exactly \(u, p\)"),
        ("x' = x", [1, 2], "plain Python function"),
        (bratu, None, "init gives the states"),
        (bratu, [1, math.nan], "NaN"),
        (bratu, dict(a=1), "both a parameter and a state"),
        (bratu, dict(x=[1, 2], x_1=3), "twice"),
    ],
)
def test_bad_functions_and_states(function, init, message):
    with pytest.raises(bk.ModelError, match=message):
        bk.Model.from_function(function, dict(a=1), init)
