"""Which states are angles, and how a model keeps them."""

import pickle
from math import pi, tau

import pytest

import bifkit as bk
from bifkit.model.numerics import numerics

VALUES = dict(a=0.5, k=1, zero=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = a - sin(x)", "x"),
        ("x' = y; y' = a - y - sin(x)", "x"),
        ("x' = sin(x/2)^2 + a*cos(x/2)^2", "x"),
        ("x' = a - mod(x + pi, 2*pi)", "x"),
        ("x' = 1; y' = -y + cos(x)", "x"),
        ("x' = 1 + sin(y - x); y' = a + sin(x - y)", "xy"),
        ("x' = sin(y/2 - x); y' = a - cos(y)", "x"),
        ("x' = 1 + sin((y - x)/2); y' = a + sin((x - y)/2)", ""),
        ("x' = sin(k*x)", ""),
        ("x' = sin(x) - zero*x", ""),
        ("x' = sin(x) + step(x - 1000)", ""),
        ("x' = sin(1.000001*x)", ""),
        ("x' = 1 + y; y' = -y + sin(t)", ""),
        ("x' = 1 + y; y' = -y; z' = cos(x)", ""),
        ("x[n+1] = x + a - k*sin(x)", "x"),
        ("x[n+1] = mod(2*x, 2*pi)", "x"),
        ("x[n+1] = a*sin(x)", ""),
        ("x[n+1] = x + a - sin(2*pi*x)", ""),
        ("x[n+1] = x + a*y + sin(x); y[n+1] = a*y + sin(x)", "x"),
        ("x[n+1] = x + y + sin(x); y[n+1] = y + sin(x)", "xy"),
        ("x[n+1] = x + y/2 + sin(x); y[n+1] = y + sin(x)", "x"),
        ("x[n+1] = x + a + sin(x); y[n+1] = y + cos(x)", "x"),
    ],
)
def test_the_angles_that_are_found(text, expected):
    assert bk.Model(text, VALUES).angles == dict.fromkeys(expected, tau)


def test_a_domain_or_an_empty_list_turns_the_default_off():
    assert not bk.Model("x' = sin(x)", domain={"x": (0, 20)}).angles
    assert not bk.Model("x' = sin(x)", angles=()).angles
    assert bk.Model("x' = sin(x)", angles=()) != bk.Model("x' = sin(x)")


def test_declared_angles_have_their_periods_and_no_common_bounds():
    text = "r' = r*(1 - r); x' = r - sin(2*pi*x)"
    model = bk.Model(text, domain="nonnegative", angles={"x": 1})
    assert list(numerics(model).angle_periods) == [0, 1]
    assert model.domain["x"][0] < -1e300 and model.domain["r"][0] == 0
    assert bk.Model("x' = sin(2*x)", angles={"x": 3.141593}).angles == {"x": pi}
    assert bk.Model("x' = sin(x)", angles="x").angles == {"x": tau}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (dict(angles=["y"]), "'y' cannot be an angle.*equation of 'theta' does not repeat"),
        (dict(angles={"theta": 6.28}), "grows by 6.28"),
        (dict(angles=["theda"]), "not a state.*theta"),
        (dict(angles={"theta": 0}), "must be positive"),
        (dict(angles={"theta": "pi"}), "one real number"),
        (dict(angles=True), "must name states"),
        (dict(angles=["theta"], domain={"theta": (0, 1)}), "has no bounds"),
    ],
)
def test_bad_angles_are_refused(arguments, words):
    with pytest.raises(bk.ModelError, match=words):
        bk.Model("theta' = y; y' = -sin(theta)", **arguments)


def test_a_parameter_on_which_the_period_rests_keeps_to_it():
    model = bk.Model("x' = a - sin(k*x)", dict(a=0.5, k=2), angles=["x"])
    assert model.replace(k=3, a=0.1).angles == {"x": tau}
    with pytest.raises(bk.ModelError, match="does not repeat"):
        model.replace(k=2.5)
    with pytest.raises(bk.ArgumentError, match="cannot vary"):
        bk.continue_equilibria(model, {"k": (1, 3)})


@pytest.mark.parametrize("angles", [None, (), {"x": pi}])
def test_copies_keep_the_angles(angles, tmp_path):
    model = bk.Model("x' = a - sin(2*x)", dict(a=0.5), angles=angles)
    model.save(tmp_path / "model.bifkit")
    for copy in (model.replace(a=0.5), pickle.loads(pickle.dumps(model))):
        assert copy == model and copy.angles == model.angles
    assert bk.load(tmp_path / "model.bifkit") == model
    assert ("angles" in str(model)) == bool(model.angles)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = sin(y - x); y' = -sin(y - x)", [tau]),
        ("x' = -sin(x); y' = sin(x); z' = y - z", [0, 0]),
    ],
)
def test_a_conserved_sum_keeps_an_angle_only_if_laps_carry_over(text, expected):
    model = bk.Model(text, init=dict(x=1, y=5))
    assert list(numerics(model).angle_periods) == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("x'=2-sin(2*pi*x)\n@ fold=x, tor_per=1", {"x": 1}),
        ("x'=2-sin(x)\n@ fold=x, tor_per=6.283185", {"x": tau}),
        ("x(t+1)=x+.3-.1*sin(2*pi*x)\n@ fold=x, tor_per=1", {"x": 1}),
    ],
)
def test_the_states_that_an_xpp_file_folds_are_angles(lines, expected, tmp_path):
    (tmp_path / "model.ode").write_text(lines)
    assert bk.Model.from_file(tmp_path / "model.ode").angles == expected
    assert not bk.Model.from_file(tmp_path / "model.ode", angles=()).angles
