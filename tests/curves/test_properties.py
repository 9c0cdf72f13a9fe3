"""Results do not depend on coordinates, units, the order of equations or the way of travel."""

from functools import cache

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bifkit as bk
from benchmarks import problems
from bifkit.models import dealers, lmhq

seeded = settings(derandomize=True, max_examples=20, deadline=None, database=None)
SIZE = 4
RANGE = {"a": (-1, 1)}

# The first rates of each normal form, with m = a - a0; the other directions decay.
FORMS = {
    "LP": ["m + sign*w0^2"],
    "BP": ["w0*(m + sign*w0^2)"],
    "H": ["w0*(m + sign*r2) - 1.3*w1", "1.3*w0 + w1*(m + sign*r2)"],
    "LPC": ["w0*(m - (r2 - 0.5)^2) - w1", "w0 + w1*(m - (r2 - 0.5)^2)"],
}


@cache
def hidden_model(kind):
    """Return a normal form in w, seen in u: v = B (u - c), and w is v bent by a quadratic shear."""
    span = range(SIZE)
    rates = FORMS[kind] + [f"-{k}*w{k}" for k in span[len(FORMS[kind]) :]]
    lines = ["m = a - a0", "r2 = w0^2 + w1^2"]
    for i in span:
        lines.append(f"v{i} = " + " + ".join(f"B{i}{k}*(u{k} - c{k})" for k in span))
        lines.append(f"w{i} = v{i}" + f" + bend*v{i + 1}^2" * (i < SIZE - 1))
        lines.append(f"dv{i} = {rates[i]}" + (f" - 2*bend*v{i + 1}*dv{i + 1}" * (i < SIZE - 1)))
        lines.append(f"u{i}' = " + " + ".join(f"A{i}{k}*dv{k}" for k in span))
    names = [f"{m}{i}{k}" for m in "AB" for i in span for k in span] + [f"c{k}" for k in span]
    return bk.Model("\n".join(lines), dict.fromkeys(["a", "a0", "sign", "bend", *names], 1.0))


def hide(kind, seed, sign):
    """Return the model at a parameter value beside the bifurcation, and the place of that."""
    random = np.random.default_rng(seed)
    mixing = np.linalg.qr(random.normal(size=(SIZE, SIZE)))[0] * random.uniform(0.5, 2, SIZE)
    mixing *= 10.0 ** random.uniform(-3, 3, (SIZE, 1))
    centre, place = mixing @ random.normal(size=SIZE), random.uniform(-0.4, 0.4)
    values = dict(a0=place, a=place - 0.25 * sign, sign=sign, bend=random.uniform(-0.5, 0.5))
    for name, matrix in (("A", mixing), ("B", np.linalg.inv(mixing))):
        values |= {f"{name}{i}{k}": entry for (i, k), entry in np.ndenumerate(matrix)}
    start = centre + mixing[:, 0] * 0.5 * (kind == "LP")
    values |= {f"c{k}": centre[k] for k in range(SIZE)} | {f"u{k}": start[k] for k in range(SIZE)}
    return hidden_model(kind).replace(values), place


seeds, signs = st.integers(0, 10**6), st.sampled_from([-1, 1])


@pytest.mark.parametrize("kind", ["LP", "BP", "H"])
@seeded
@given(seed=seeds, sign=signs)
def test_a_hidden_normal_form_gives_back_its_bifurcation(kind, seed, sign):
    model, place = hide(kind, seed, sign)
    branch = bk.continue_equilibria(model, RANGE)
    [point] = branch.special()
    assert point.kind == kind and abs(point["a"] - place) <= 10 * point.error < 1e-6
    if kind == "H":
        assert point.normal_form["omega"] == pytest.approx(1.3, rel=1e-8)
        assert np.sign(point.normal_form["l1"]) == sign
    else:
        assert kind == "LP" or point.normal_form["type"] == "pitchfork"
        side = bk.continue_equilibria(point, RANGE) if kind == "BP" else branch
        assert (sign * (side["a"] - place) < 1e-8).all()


@seeded
@given(seed=seeds)
def test_a_hidden_fold_of_cycles(seed):
    model, place = hide("LPC", seed, 1)
    cycles = bk.continue_cycles(bk.continue_equilibria(model, RANGE).point("H"), RANGE)
    [point] = cycles.special()
    assert point.kind == "LPC" and abs(point["a"] - place) <= 10 * point.error < 1e-6
    assert point.period == pytest.approx(2 * np.pi, rel=1e-7)


CASES = {
    "lmhq": (lmhq, "h", (0.003, 0.07)),
    "dealers": (dealers, "z", (0, 3e-3)),
    "co_oxidation": (problems.co_oxidation, "q2", (0.5, 2.3)),
    "bratu": (problems.bratu, "a", (0.01, 0.5)),
}


def points_of(model, name, bounds):
    """Return the kinds and places of the points on a branch and on its first cycles."""
    branch = bk.continue_equilibria(model, {name: bounds})
    points = branch.special()
    for hopf in sorted(branch.special("H"), key=lambda point: abs(point[name]))[:1]:
        points += bk.continue_cycles(hopf, {name: bounds}).special()
    return sorted((point.kind, point[name]) for point in points)


@cache
def in_units(case, order):
    """Return the model with a unit for each state, the free parameter and time."""
    model, name, _ = CASES[case]
    scaled = {s: s * sympy.Symbol(f"unit_{s}") for s in sympy.symbols([*model.states, name])}
    equations = {
        sympy.Symbol(state): model.equations[state].xreplace(scaled)
        * sympy.Symbol("unit_t")
        / sympy.Symbol(f"unit_{state}")
        for state in model.states[::order]
    }
    units = {f"unit_{key}": 1 for key in (*model.states, name, "t")}
    domain = {state: (0, np.inf) for state in model.states if model.domain[state][0] == 0}
    return bk.Model(equations, {**model.params, **units}, domain=domain)


@pytest.mark.parametrize("case", CASES)
@seeded
@given(data=st.data(), order=signs, direction=signs)
def test_units_order_and_direction_change_nothing(case, data, order, direction):
    model, name, bounds = CASES[case]
    factors = st.sampled_from([1e-6, 1.0, 1e6])
    units = {key: data.draw(factors) for key in (*model.states, name, "t")}
    units[name] *= direction
    values = {key: value / units[key] for key, value in model.init.items()}
    values |= {name: model.params[name] / units[name]} | {f"unit_{k}": u for k, u in units.items()}
    found = points_of(
        in_units(case, order).replace(values), name, sorted(np.divide(bounds, units[name]))
    )
    found = sorted((kind, value * units[name]) for kind, value in found)
    expected = points_of(model, name, bounds)
    assert [kind for kind, _ in found] == [kind for kind, _ in expected]
    assert_allclose([value for _, value in found], [value for _, value in expected], rtol=1e-7)


@pytest.mark.parametrize("kind", ["BP", "LPC"])
@seeded
@given(seed=seeds)
def test_save_then_load_changes_nothing(kind, seed, tmp_path_factory):
    branch = bk.continue_equilibria(hide(kind, seed, 1)[0], RANGE)
    if kind == "LPC":
        branch = bk.continue_cycles(branch.point("H"), RANGE)
    branch.save(path := tmp_path_factory.mktemp("saved") / "branch")
    loaded = bk.load(path)
    assert repr(loaded) == repr(branch)
    for name in ("a", "u0", "r2"):
        assert_array_equal(loaded[name], branch[name])
    assert_array_equal(loaded.stable, branch.stable)
