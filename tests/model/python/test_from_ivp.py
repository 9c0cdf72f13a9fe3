"""Tracing functions. The reference is always the function itself, run on plain numbers."""

import gc
import math
from dataclasses import dataclass
from functools import partial
from math import exp

import numba
import numpy as np
import pytest
import scipy.sparse
import scipy.special
import sympy

import bifkit as bk
from bifkit import Model, ModelError
from bifkit.model.numerics import evaluate

CONTACTS = np.array([[2, 0.5, 0], [0.5, 1, 0.1], [0, 0.3, 1]])
BUFFER = np.zeros(3)
HISTORY = []
SETTINGS = {"rates": [0.5, 2.0], "shape": lambda u: math.tanh(u)}


def sir(t, y, beta, gamma):
    N = np.sum(y)
    new = beta * y[0] * y[1] / N
    return [-new, new - gamma * y[1], gamma * y[1]]


@pytest.fixture(scope="module")
def epidemic():
    return Model.from_ivp(sir, dict(S=990, I=10, R=0), dict(beta=0.3, gamma=0.1))


def test_a_traced_model_has_equations_and_names(epidemic):
    S, I, R, beta = sympy.symbols("S I R beta")
    assert epidemic.equations["S"] == -beta * S * I / (S + I + R)
    assert list(epidemic.definitions) == ["N", "new"]
    assert epidemic.conserved == ("S + I + R",)
    assert bk.epi.r0(epidemic, ["I"]).value == pytest.approx(3)


def test_a_traced_model_is_saved_whole(epidemic, tmp_path):
    epidemic.save(tmp_path / "m.bifkit")
    assert bk.load(tmp_path / "m.bifkit").equations == epidemic.equations


def fills_an_array(t, y, a):
    rates = np.zeros(3)
    rates[:2] = y[1:] - a * y[:2] * (CONTACTS @ y)[:2]
    for i in range(3):
        rates[i] -= y[i] * np.exp(-y[i] / 10)
    rates *= 2
    return rates


def uses_a_buffer_and_keeps_a_log(t, y, a):
    HISTORY.append(t)
    print(f"{t:.2f}", end="")
    BUFFER[:] = a * np.roll(y, 1)
    np.subtract(BUFFER, y, out=BUFFER)
    return BUFFER


def uses_math(t, y, a):
    import math as m

    x, v, w = map(float, y)
    return exp(-x) * m.log(v, 2), math.sin(2 * math.pi * t) + SETTINGS["shape"](w), math.pow(x, a)


def clips(t, y, a):
    y = np.array(y, dtype=float)
    y[y < 0.5] = 0
    return np.clip(y, a, None) + np.maximum(y, 1) - np.where(y > 1, y, max(y)) + min(a, 1, y[0])


def branches(t, y, a):
    if t < 1:
        dose = 0
    elif 1 <= t < 2 and not y[0] > 1:
        dose = a
    elif t >= 1:
        dose = 2 * a
    return [dose - y[0], (y[0] if y[1] > y[2] else -1) * a, (y[2] > 1) * 3 + abs(y[0] - 1)]


def has_a_schedule(t, y, a):
    dose = 0
    for k in range(12):
        if k / 4 < t < k / 4 + 0.1:
            dose += k
    return dose - a * y


def guards_itself(t, y, a):
    assert a > 0
    if np.any(y < 0) or np.isnan(y).any():
        raise ValueError("negative")
    return -a * np.sqrt(y)


def solves(t, y, a):
    mass = np.array([[2 + np.cos(y[0]), a, 0], [a, 3, 0], [0, 0, 1]])
    return np.linalg.solve(mass, -y) + np.linalg.inv(CONTACTS).dot(y) / np.linalg.norm(y)


def reshapes(t, y, a):
    grid = np.subtract.outer(y, y)
    flux = np.diff(np.concatenate(([0], y, [1])))
    pull = np.sin(grid).sum(axis=1) + np.mean(y) + np.diag(y).max() + np.cumsum(y) + y.prod()
    return (a * pull + flux[1:] - flux[:-1] + np.einsum("ij,j", CONTACTS, y)).reshape(3, 1)


def interpolates(t, y, a, sparse=scipy.sparse.csr_matrix(CONTACTS)):  # noqa: B008
    return np.interp(t, [0.5, 1, 2], [1, 3, 2]) - a * scipy.special.expit(sparse @ y)


@numba.njit
def hill(u, n):
    return u**n / (1 + math.exp(n))


@dataclass
class Cell:
    leak: float = 0.2

    def gate(self, v):
        return 1 / (1 + math.exp(-v))

    def rhs(self, t, y, a):
        out = np.empty_like(y)
        out[0], out[1:] = self.gate(y[0]), [hill(y[1], a), -self.leak * y[2]]
        return out

    def __call__(self, t, y, a):
        return self.rhs(t, y, a)


FUNCTIONS = [fills_an_array, uses_a_buffer_and_keeps_a_log, uses_math, clips, branches, solves]
FUNCTIONS += [has_a_schedule, guards_itself, reshapes, interpolates, Cell().rhs, Cell(0.7)]
FUNCTIONS += [partial(lambda k, t, y, a: np.hstack([y[1:], -k * a * y[0]]), 2)]


@pytest.mark.parametrize("f", FUNCTIONS, ids=lambda f: getattr(f, "__name__", "object"))
def test_the_equations_agree_with_the_function(f):
    model = Model.from_ivp(f, dict(x=1, v=2, w=0.5), dict(a=0.7))
    random = np.random.default_rng(1)
    for t, a, *y in random.uniform(0.1, 2.5, (30, 5)):
        ours = [evaluate(model, f"{x}'", y, dict(a=a), t) for x in model.states]
        assert ours == pytest.approx(np.ravel(f(t, np.array(y), a)), rel=1e-11)
    assert BUFFER.dtype == float and all(isinstance(t, float) for t in HISTORY)


def test_an_if_is_moved_to_where_it_acts():
    model = Model.from_ivp(lambda t, y, k: [(2 if y[0] < 1 else 1.5) - k * y[0]], [0], dict(k=1))
    assert "y_0' = if(y_0 < 1, 2, 1.5) - k*y_0" in repr(model)


@pytest.mark.parametrize(
    "f",
    [
        lambda t, y, first, second: first - second * y,
        lambda t, y, b, *, a: a - b * y,
        lambda t, y, *args: args[0] - args[1] * y,
        lambda t, y, p: p[0] - p[-1] * y,
        lambda t, y, p: p["a"] - p.b * y,
        lambda t, y, p: np.dot(np.array(p), [1, -y[0]]),
    ],
)
def test_every_way_to_take_parameters(f):
    assert str(Model.from_ivp(f, dict(x=0), dict(a=1, b=2)).equations["x"]) == "a - b*x"


def test_parameters_out_of_order_are_refused():
    with pytest.raises(ModelError, match="'gamma' in another place"):
        Model.from_ivp(sir, [1, 1, 1], dict(gamma=1, b=2))


def test_one_parameter_in_a_tuple():
    assert (
        str(Model.from_ivp(lambda t, y, p: p[0] * y, dict(x=0), dict(a=1)).equations["x"]) == "a*x"
    )


def test_arrays_and_options_among_the_arguments():
    def f(y, t, C, p, mode, shape):
        return C @ y - p["loss"] * shape(y) if mode == "open" else None

    params = dict(C=[[1, 2], [3, 4]], p=dict(loss=0.5), mode="open", shape=np.tanh)
    model = Model.from_ivp(f, dict(u=[1, 2]), params, dict(u=(0, 5)), tfirst=False)
    assert model.params == dict(C_0=1, C_1=2, C_2=3, C_3=4, loss=0.5)
    assert str(model.equations["u_1"]) == "C_2*u_0 + C_3*u_1 - loss*tanh(u_1)"
    assert model.domain["u_1"] == (0, 5)


def test_tracing_closes_nothing_that_the_function_holds():
    closed = []

    class Source:
        def __init__(self):
            self.rate = 2.0

        def __del__(self):
            closed.append(self.rate)

    source = Source()
    model = Model.from_ivp(lambda t, y: [-source.rate * y[0]], [1])
    gc.collect()
    assert evaluate(model, "y_0'", [3]) == -6 and not closed


def test_a_long_loop_that_reuses_its_results():
    def f(t, y):
        u = y[0]
        for _ in range(8):
            u = np.sin(u) + 0.5 * np.cos(u)
        return u - sum(y[0] / k for k in range(1, 1500))

    assert evaluate(Model.from_ivp(f, [1]), "y_0'", [0.3]) == pytest.approx(f(0, [0.3]))


def indexes_by_time(t, y, a):
    return [[1, 2, 3][int(t)]]


def iterates(t, y, a):
    u = y[0]
    while u > 1:
        u = u / 2
    return [u]


def swallows_errors(t, y, a):
    try:
        return [round(y[0])]
    except Exception:
        return [0]


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (indexes_by_time, r"line \d+ of test_from_ivp.py: .*whole number.*\n +return \[\[1, 2"),
        (iterates, r"line \d+ .*while loop.*\n +while u > 1"),
        (swallows_errors, "whole number"),
        (lambda t, y, a: scipy.special.j0(y), r"line \d+ .*no function j0"),
        (lambda t, y, a: [y[1]], r"line \d+ .*IndexError"),
        (lambda t, y, a: 1j * y, "not a real number"),
        (lambda t, y, a: y + np.random.default_rng().normal(), "random numbers"),
        (lambda t, y, a: [a, a], "returns 2 values, but init has 1"),
        (lambda t, y, a: None, "returns nothing"),
        (lambda y, t, a: y, "tfirst=False"),
        (lambda t, y: y, "cannot be called"),
        ("x' = a", "needs a function"),
    ],
)
def test_refusals(f, words):
    with pytest.raises(ModelError, match=words):
        Model.from_ivp(f, dict(x=1), dict(a=2))


@pytest.mark.parametrize(
    "f", [lambda t, y: -y, lambda y, t: -y, lambda _, x: -x, lambda t, y, a: -a * y]
)
def test_from_function_points_here(f):
    with pytest.raises(ModelError, match="from_ivp"):
        Model.from_function(f, dict(a=1), [1.0])
