"""Conserved sums and declared constraints, and the reduced systems that they give."""

import numpy as np
import pytest

from bifkit import Model, ModelError, simulate
from bifkit.model.numerics import numerics

BINDING = """
    a = k1*X*I - k2*XI; b = k3*Y*I - k4*YI
    X' = -a; XI' = a; Y' = -b; YI' = b; I' = -a - b
    params k1 = 5.70528212e-2, k2 = 2.96464631e-4, k3 = 1.07104920e-5, k4 = 9.84703753e-2
    init X = 30, Y = 2000, I = 200
"""
SIR = """
    S' = mu*N - beta*S*I/N - mu*S; I' = beta*S*I/N - (g + mu)*I; R' = g*I - mu*R
    params mu = 0.1, beta = 2, g = 0.5, N = 1000
"""


def check_reduction(model):
    """The reduced system must move the kept states as the whole one does, and keep the start."""
    view = numerics(model)
    assert view.expand(view.guess, view.p) == pytest.approx(view.start, rel=1e-13, abs=1e-13)
    u = view.guess * 1.01 + 0.01
    full = view.expand(u, view.p)
    motion, reduced = view.full_field.evaluate(full, view.p), view.field.evaluate(u, view.p)
    assert reduced == pytest.approx(view.reduce(motion), rel=1e-11)
    if model.is_map:
        assert view.expand(reduced, view.p) == pytest.approx(motion, rel=1e-11)
    else:
        assert view.expansion.jacobian(u, view.p) @ reduced == pytest.approx(motion, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "sums"),
    [
        ("x' = y - x; y' = x - a*y", ()),
        ("x' = -(a + b)*x + y; y' = a*x + b*x - y", ("x + y",)),
        ("x' = 2*(y - x^2); y' = x^2 - y", ("x + 2*y",)),
        ("x' = y/(1 + y) - x; y' = 1/(1 + y) - 1 + x", ("x + y",)),
        ("m = (a*x + b*y)/(x + y); x' = x*(a - m); y' = y*(b - m)", ("x + y",)),
        ("x' = if(x > y, -x, sin(t)); y' = if(x > y, x, -sin(t))", ("x + y",)),
        ("x' = sin(x); y' = -sin(y)", ()),
        ("x' = 1 - x*y; y' = 1 - x*y", ("x - y",)),
        ("x' = y - x; y' = 0", ("y",)),
        ("x' = 0; y' = 0", ("x",)),
        ("x' = 1; y' = -y", ()),
        ("x' = y - x; y' = x - (1 + 1e-15)*y", ()),
        ("x[n+1] = (1 - a)*x + y^2; y[n+1] = y + a*x - y^2", ("x + y",)),
        ("x[n+1] = x*y; y[n+1] = -x*y", ()),
        ("j = x - y^2; x' = -j/a; y' = j/b", ("a*x + b*y",)),
        ("j = x - y^2; x' = -j; y' = (1 + a)*j", ("(a + 1)*x + y",)),
    ],
)
def test_sums_are_found_exactly(text, sums):
    model = Model(text, dict(a=0.3, b=0.7), dict(x=1, y=2))
    assert model.conserved == sums
    check_reduction(model)


def test_weights_with_many_digits():
    (weights,) = numerics(Model("x' = -0.185*x; y' = x/1.23456789", init=[1, 2])).weights
    assert weights[1] / weights[0] == pytest.approx(0.185 * 1.23456789, rel=1e-15)


def test_overlapping_sums_are_those_that_a_chemist_would_write():
    model = Model(BINDING)
    assert model.conserved == ("X + XI", "Y + YI", "XI + YI + I")
    view = numerics(model)
    assert view.parameters[4:] == ("total(X + XI)", "total(Y + YI)", "total(XI + YI + I)")
    assert list(view.p[4:]) == [30, 2000, 200]
    check_reduction(model)


def test_three_compartments_of_different_volumes():
    text = "u = k*(x - y); v = y^2/(1 + y) - k*z; x' = -u/A; y' = (u - v)/B; z' = v/C"
    model = Model(text, dict(k=1, A=2, B=3, C=5), [1, 1, 1])
    assert model.conserved == ("A*x + B*y + C*z",)
    assert numerics(model.replace(C=10)).p[-1] == 15
    check_reduction(model)


def test_volumes_among_many_rate_constants():
    flows = "; ".join(f"u{k} = (a{k} + b{k}*c{k})*x{k} - d{k}*x{k + 1}" for k in range(30))
    rates = "; ".join(f"x{k}' = (u{k - 1} - u{k})/{'AB'[k % 2]}" for k in range(1, 30))
    params = {f"{name}{k}": 1 for name in "abcd" for k in range(30)} | dict(A=2, B=3)
    model = Model(f"{flows}; {rates}; x0' = -u0/A; x30' = u29/A", params, [1] * 31)
    assert numerics(model).p[-1] == 16 * 2 + 15 * 3


def test_constant_rates_that_are_zero_tie_nothing():
    model = Model("x' = a; y' = b; z' = x - z", dict(a=0, b=0), [1, 2, 0])
    assert model.conserved == () and list(numerics(model).start) == [1, 2, 0]


def test_a_sum_that_vanishes_stops_only_the_analysis():
    model = Model("x' = a*z; y' = b*z; z' = sin(z)", dict(a=0, b=0), [1, 2, 0])
    assert simulate(model, 1)["y"][-1] == 2
    with pytest.raises(ModelError, match="vanishes"):
        numerics(model).field  # noqa: B018


def test_weights_that_cannot_be_found_are_reported():
    model = Model("x' = y/(1 + y) - x; y' = a*(1/(1 + y) - 1 + x)", dict(a=2), [1, 1])
    with pytest.warns(UserWarning, match="Declare it"):
        assert model.conserved == ()
    check_reduction(Model(model.equations, dict(a=2), [1, 1], constraints="a*x + y = 3"))


def test_tiny_states_keep_their_accuracy():
    # The states span 18 decades. The eigenvalues were computed with 40 digits.
    text = """
        r = k1*X2 - k2*X1 - k8*X1*X5 - k9*X1*X6
        X1' = r; X2' = -r
        X3' = -k3*X3 + k6*X4 + k8*X1*X5
        X4' = k4*X5 - (k5 + k6)*X4 + k9*X1*X6
        X5' = k3*X3 - k4*X5 + k7*X6 - k8*X1*X5
        X6' = k5*X4 - k7*X6 - k9*X1*X6
        params k1 = 2.8384448207706775e-9, k2 = 2.276606366932523e-10, k3 = 1.0000091094346868
        params k4 = 29473.54319518398, k5 = 0.01816749288551057, k6 = 0.002345143593835089
        params k7 = 2.499174147678733e-5, k8 = 1.6010576150026472e9, k9 = 0.0005160737862267585
        init X1 = 1.6563516576558746, X2 = 3.5232975392793924e8, X3 = 1
        init X4 = 0.0038843824790898043, X5 = 3.7708607296986027e-10, X6 = 0.08021161610521155
    """
    view = numerics(Model(text))
    assert view.states == ("X1", "X4", "X5", "X6")
    assert view.expand(view.guess, view.p) == pytest.approx(view.start, rel=1e-15, abs=0)
    eigenvalues = np.sort_complex(np.linalg.eigvals(view.field.jacobian(view.guess, view.p)))
    expected = [-2.651944e9, -0.02145165, -0.003229877j, 0.003229877j]
    assert eigenvalues == pytest.approx(expected, rel=1e-4)


def test_a_copy_changes_the_removed_state_only_when_accuracy_demands_it():
    model = Model("x' = y - x; y' = x - y", init=dict(x=3, y=1))
    assert numerics(model).states == ("y",)
    assert numerics(model.replace(y=30)).field is numerics(model).field
    assert numerics(model.replace(x=1e-12)).states == ("x",)


def test_a_weight_of_zero_is_never_divided_by():
    model = Model("x' = y - x; y' = a*(x - y)", dict(a=1), dict(x=3, y=1)).replace(a=0)
    assert numerics(model).states == ("x",)
    check_reduction(model)


def test_a_total_needs_a_start():
    with pytest.raises(ModelError, match=r"x \+ y is conserved.*init"):
        numerics(Model("x' = y - x; y' = x - y")).p  # noqa: B018


def test_a_constraint_follows_its_parameter():
    model = Model(SIR, init=dict(I=10), constraints=["S + I + R = N"])
    assert model.init == dict(S=990, I=10, R=0)
    view = numerics(model.replace(N=2000))
    assert (view.states, view.constrained, model.conserved) == (("I", "R"), True, ())
    assert list(view.start) == [1990, 10, 0]
    many = view.expand(np.ones((2, 3, 2)), view.p)
    assert many.shape == (2, 3, 3) and (many == [1998, 1, 1]).all()
    check_reduction(model)


def test_a_rough_start_is_moved_onto_the_constraint_inside_the_domain():
    model = Model(SIR, dict(N=1), [2, 1, 1], "nonnegative", "S + I + R = N")
    assert numerics(model).start == pytest.approx([0.5, 0.25, 0.25])
    assert numerics(model.replace(S=0.8, I=0.1, R=0.2)).start == pytest.approx([0.7, 0.1, 0.2])


def test_a_constraint_takes_the_place_of_the_same_conserved_sum():
    model = Model(BINDING, dict(total=50), constraints=["2*X + 2*XI = 2*total"])
    assert model.conserved == ("Y + YI", "XI + YI + I")
    assert numerics(model).start[:2].sum() == 50
    check_reduction(model)


def test_a_sum_that_is_conserved_only_on_the_constraint():
    text = "x' = 1 - 2*x - y; y' = x; z' = z*(x + y - 1)"
    model = Model(text, init=[0.5, 0.5, 1], constraints=["x + y = 1"])
    assert model.conserved == ("z",)
    check_reduction(model)


def test_invariance_that_rests_on_an_identity():
    model = Model("x' = sin(x)^2 - y; y' = cos(x)^2 - x", constraints=["x + y = 1"])
    assert numerics(model).states == ("y",)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (["S + I = N"], r"not invariant.*changes by -I\*g"),
        (["S + I + R = 1000"], "must name it"),
        (["S*I = 1"], "linear"),
        (["N = 1"], "linear"),
        (["S + I + R = N", "2*S + 2*I + 2*R = 1"], "repeats or contradicts"),
        (["S = N", "I = 0", "R = 0"], "no state free"),
        (["S + I + R"], "expected '='"),
        (["S + I + r = N"], "column 9: unknown name 'r'. Did you mean 'R'"),
    ],
)
def test_bad_constraints(constraints, words):
    with pytest.raises(ModelError, match=words):
        Model(SIR, constraints=constraints)


def test_a_long_ring():
    text = "\n".join(f"x{k}' = x{(k - 1) % 200}^2 - x{k}^2" for k in range(200))
    assert Model(text).conserved == (" + ".join(f"x{k}" for k in range(200)),)
