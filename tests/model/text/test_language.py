"""The model language: what a text means, and what is said about a faulty one."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from bifkit import Model, ModelError
from bifkit.model.numerics import evaluate, numerics

x, y, a, b = sympy.symbols("x y a b")
pytestmark = pytest.mark.filterwarnings("ignore:No equation uses")  # VALUES serves every test

VALUES = dict(a=2.0, b=3.0)


def both_values(model, state, t=0.0):
    """Return the first equation's value, from compiled code and from the interpreter."""
    view = numerics(model)
    name = model.states[0] + ("[n+1]" if model.is_map else "'")
    return view.full_field.evaluate(state, view.p, t)[0], evaluate(model, name, state, t=t)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + a**b**2", -4 + 512),
        ("a^-1*b - -x", 2.0),
        ("a/b/x*a", 8 / 3),
        ("[a + {b - x}]*1.5e1 + .5 + 2.", 70.0),
        ("exp(x) + ln(a) + log10(b) + log2(8*x)", math.exp(0.5) + math.log(2) + math.log10(3) + 2),
        ("sqrt(a)*sqrt(2) + pow(b, x)", 2 + math.sqrt(3)),
        ("sin(pi*x) + arctan(a) + atan2(x, -a)", 1 + math.atan(2) + math.atan2(0.5, -2)),
        ("sech(x) + cot(x) + asinh(a)", 1 / math.cosh(0.5) + 1 / math.tan(0.5) + math.asinh(2)),
        ("erf(x) + gamma(x) + lgamma(b)", math.erf(0.5) + math.sqrt(math.pi) + math.log(2)),
        ("abs(-exp(x)) + sign(x - a)", math.exp(0.5) - 1),
        ("min(a, b, x) + 10*max(0,x)", 5.5),
        ("floor(-x) + 10*ceil(x) + 100*mod(-x, a)", 159.0),
        ("step(x - 0.5) + 10*heav(-x) + 100*heaviside(a - 2, 0.5)", 51.0),
        ("if(x > 1, a, b) + 10*if(x < 1 and not a == b,1,0)", 13.0),
        ("a if x > 1 or b != 3 else b if x <= 0.5 else 0", 3.0),
        ("if x >= 1 then a else b + 1", 4.0),
        ("(0 < x < 1)*a + (0 < a < 1)*b", 2.0),
        ("if(x > 0, sqrt(x), sqrt(-x))", math.sqrt(0.5)),
        ("(40*x/20)^300", 1.0),
        ("(x/20 + 0.975)^300*2^0.3333", 2**0.3333),
    ],
)
def test_value_of_an_expression(text, expected):
    model = Model(f"x' = {text}", VALUES, dict(x=1))
    assert both_values(model, [0.5]) == pytest.approx((expected, expected), rel=1e-13)


@pytest.mark.parametrize(
    "left", ["x'", "dx/dt", "dx / dt", "x'(t)", "dx(t)/dt", "d(x)/dt", "d/dt(x)", "d x/dt", "ẋ"]
)
def test_spellings_of_a_derivative(left):
    assert Model(f"{left} = a - x(t)", VALUES).equations == {"x": a - x}


def test_equations_are_the_expressions_that_sympy_would_build():
    model = Model("u = 0.1*x + y/4; x' = 2*(u - a) + x*x/x - 0.2*x; y' = x^0.5/exp(b*y)", VALUES)
    assert model.definitions == {"u": x / 10 + y / 4}
    assert model.equations == {"x": x + y / 2 - 2 * a, "y": sympy.sqrt(x) * sympy.exp(-b * y)}


def test_constants_stay_symbolic():
    model = Model("x' = x/(2*pi) + sqrt(8)^2 + log(2)*exp(1)^x + cos(0)")
    assert model.equations["x"] == x / (2 * sympy.pi) + 9 + sympy.log(2) * sympy.exp(x)


def test_definitions_and_helpers_may_come_in_any_order():
    model = Model("x' = g(h(x), y) + u; y' = x'; g(y, a) = y*a + u; h(v) = a*v; u = b*x", VALUES)
    assert model.equations["x"] == model.equations["y"] == a * x * y + 2 * b * x


def test_a_helper_need_not_have_a_value_on_the_side_not_taken():
    assert Model("s(u) = if(u == 0, 1, sin(u)/u); x' = s(0)*x").equations["x"] == x


def test_a_statement_may_span_lines():
    text = "x' = (a\n * x) +  # why\n b \\\n * y\n\n - 1 ...\n + 2,\ny' = 0;;"
    assert Model(text, VALUES).equations["x"] == a * x + b * y + 1


def test_any_name_is_the_users():
    names = ["S", "I", "E", "N", "gamma", "lambda", "pi", "t", "δ", "max", "e", "init", "period"]
    values = {name: float(k + 2) for k, name in enumerate(names)}
    model = Model(f"x' = {'*'.join(names)}*max(x, 1)*`if`", values | {"if": 0.5})
    assert both_values(model, [0.0], t=100)[0] == math.factorial(14) / 2
    assert not numerics(model).depends_on_time()
    assert Model("period = x; domain' = period; x' = -x").equations["domain"] == x


def test_maps():
    model = Model("x[n+1] = a*x[n]*(1 - x); y[n + 1] = y + x[n+1]", VALUES)
    assert model.is_map and not Model("x' = x").is_map
    assert model.equations["y"] == y + a * x * (1 - x)
    assert Model("x(t+1) = a*x(t)", VALUES).equations == {"x": a * x}


def test_a_text_can_hold_all_its_values():
    text = """
        params a = 1/4, b = -2
        w = 3               # a plain number is a parameter too
        x' = y - x + a*x*cos(w*t); y' = x - y - a*x*cos(w*t); z' = b*z
        init x = 0.25, y = 0.75
        z(0) = -pi
        domain nonnegative, 0 <= x <= 1, 1 >= z >= -4
        constraint x + y = 1
        period 2*pi/w
    """
    model = Model(text, dict(w=4))
    assert model.params == dict(a=0.25, b=-2, w=4)
    assert model.init == dict(x=0.25, y=0.75, z=-math.pi)
    assert model.domain == dict(x=(0, 1), y=(0, math.inf), z=(-4, 1))
    assert model.constraints == ("x + y = 1",)
    assert model.period == math.pi / 2


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("alpha = 1\nx' = alpah*x", 2, 6, "unknown name 'alpah'. Did you mean 'alpha'?"),
        ("beta = 1\nx' = β*x", 2, 6, "Did you mean 'beta'?"),
        ("x' = ax", 1, 6, "Did you mean"),
        ("x' = e^x", 1, 6, "exp(x)"),
        ("x' = expp(x)", 1, 6, "unknown function 'expp'. Did you mean 'exp'?"),
        ("x' = a*(1 - x\ny' = (x)", 1, 8, "unbalanced bracket: this '(' is never closed"),
        ("x' = a*(1 - x; y' = x", 1, 8, "never closed"),
        ("x' = 1\ny' = a*1 - x)", 2, 13, "never opened"),
        ("x' = (a + x]", 1, 12, "']' closes a '('"),
        ("x' = 1\n\n dx/dt = 2", 3, 2, "'x' has two equations; the first is on line 1"),
        ("x' = u\nu = v + 1\nv = w\nw = u", 2, 1, "circular definition: u -> v -> w -> u"),
        ("x' = f(x)\nf(u) = f(u - 1)", 2, 1, "circular definition: f -> f"),
        ("x' = x'", 1, 1, "circular"),
        ("x' = 1\nx = 2", 2, 1, "write x(0) = ..."),
        ("x' = 1\na = x", 2, 1, "also in params"),
        ("x' = 0/0", 1, 7, "division by zero"),
        ("x' = x + log(-1)", 1, 10, "NaN"),
        ("x' = nan", 1, 6, "NaN"),
        ("x' = 1e999", 1, 6, "range of floating point"),
        ("x' = 2x", 1, 7, "write 2*x"),
        ("x' = a x", 1, 8, "write a*x"),
        ("x' = 2(x + 1)", 1, 7, "never implied"),
        ("x' = a(x + 1)", 1, 6, "write a*(...)"),
        ("gamma = 2; x' = gamma(1 - x)", 1, 17, "write gamma*(...)"),
        ("x' = 0,5*x", 1, 7, "decimal comma"),
        ("x' = (1 - 0,5*x)", 1, 12, "decimal comma"),
        ("x' = exp(0,5*x)", 1, 6, "decimal comma"),
        ("x' = max(x, 0,5)", 1, 14, "decimal comma"),
        ("x' = c\nparams c = 1,500", 2, 13, "thousands"),
        ("x' = 1 000", 1, 8, "two numbers"),
        ("x' = 2×10−3", 1, 8, "power of ten"),
        ("x' = 0·5*x", 1, 7, "decimal point"),
        ("x' = x % 2", 1, 8, "mod(a, b)"),
        ("x' = np.exp(x)", 1, 8, "exp(x)"),
        ("x'' = -x", 1, 3, "first derivatives"),
        ("a*dx/dt = -x", 1, 1, "left side"),
        ("x' = x(t - 1)", 1, 6, "Delays"),
        ("x[n+1] = x[n-1]", 1, 10, "past value"),
        ("x[n+1] = x^n", 1, 12, "unknown name 'n'"),
        ("x[n+1] = x\ny' = x", 2, 1, "line 1 has a map"),
        ("x' = x +\ny' = x", 2, 4, "unfinished"),
        ("x' = ", 1, 6, "end of the statement"),
        ("x' = f(x, 1); f(u) = u", 1, 6, "takes 1 argument, not 2"),
        ("x' = f; f(u) = u", 1, 6, "f(u)"),
        ("x' = 1; f(u) = c*u", 1, 16, "unknown name 'c'"),
        ("x' = 1; f(u, u) = u", 1, 9, "two arguments"),
        ("x' = if(x = 1, 1, 0)", 1, 11, "=="),
        ("x' = if(x > 1)then(1)else(2) + x", 1, 30, "unclear"),
        ("x' = 1\ninit y = 1", 2, 6, "not a state"),
        ("x' = 1\nx(0) = 2*x", 2, 1, "only numbers and parameters"),
        ("x' = 1\nx -> y: 1", 2, 1, "flows or equations"),
    ],
)
def test_a_fault_is_named_with_its_line_and_column(text, line, column, words):
    with pytest.raises(ModelError) as caught:
        Model(text, VALUES)
    message = str(caught.value).splitlines()[0]
    assert message.startswith(f"Line {line}, column {column}: ")
    assert words in message


def test_the_error_shows_the_place():
    with pytest.raises(ModelError) as caught:
        Model("\n        x' = a*q + 1\n", VALUES)
    assert str(caught.value).splitlines()[1:] == ["    x' = a*q + 1", "           ^"]


def chain(first, step, length):
    return "\n".join([first, *(step.format(k=k, j=k - 1) for k in range(1, length + 1))])


OVER_THE_LIMITS = {
    "tower": "x' = 9^9^9",
    "exponent": "x' = (9*x)^(9^9)",
    "digits": "x' = " + "9" * 5000,
    "tiny": "x' = 1e-99999999999",
    "brackets": "x' = " + "(" * 5000 + "x" + ")" * 5000,
    "powers": "x' = " + "x^" * 5000 + "x",
    "conditions": "x' = " + "1 if x else " * 5000 + "x",
    "doubling": chain("x' = u60; u0 = x", "u{k} = sin(u{j}) + cos(u{j})", 60),
    "squaring": chain("x' = u60; u0 = 3*x", "u{k} = u{j}*u{j}", 60),
    "helpers": chain("x' = f60(x); f0(u) = u", "f{k}(u) = f{j}(u) + f{j}(u + 1)", 60),
    "deep": chain("x' = u500; u0 = x", "u{k} = sin(u{j})", 500),
    "deep helpers": chain("x' = f500(x); f0(u) = u", "f{k}(u) = f{j}(u)", 500),
    "states": chain("", "x{k}' = 1", 2001),
    "length": "x' = x" + " " * 300_000,
}


@pytest.mark.parametrize("case", OVER_THE_LIMITS)
def test_limits(case):
    with pytest.raises(ModelError, match=r"limit|too large|range of floating point"):
        Model(OVER_THE_LIMITS[case])


def test_long_models_are_within_the_limits():
    long_chain = Model(chain("x' = u3000; u0 = x", "u{k} = u{j} + 1", 3000))
    assert long_chain.equations["x"] == x + 3000
    assert Model("x' = " + " + ".join(["x"] * 5000)).equations["x"] == 5000 * x
    assert Model("x' = " + "sin(" * 60 + "x" + ")" * 60).equations["x"].count(sympy.sin) == 60


def test_what_sympy_would_compute_exactly_is_left_alone():
    model = Model("x' = x*exp(1e8*log(9*x)) + 12345^0.1234567")
    assert evaluate(model, "x'", [0.1]) == pytest.approx(12345**0.1234567, rel=1e-15)


def test_text_is_never_run(tmp_path):
    with pytest.raises(ModelError):
        Model(f"x' = __import__('pathlib').Path({str(tmp_path / 'made')!r}).touch()")
    assert not list(tmp_path.iterdir())


def _combined(parts):
    (left, u), (right, v), operation = parts
    return {
        "+": (f"({left} + {right})", u + v),
        "-": (f"({left} - {right})", u - v),
        "*": (f"{left}*{right}", u * v),
        "/": (f"{left}/(1 + ({right})^2)", u / (1 + v * v)),
        "^": (f"(1 + ({left})^2)^sin({right})", (1 + u * u) ** math.sin(v)),
        "?": (f"if(a < b, {left}, {right})", u),
    }[operation]


_LEAVES = [("x", 0.7), ("a", 2.0), ("(-1.5)", -1.5), ("0", 0.0), ("sqrt(x)", math.sqrt(0.7))]
_TREES = st.recursive(
    st.sampled_from([*_LEAVES, ("1/x", 1 / 0.7), ("exp(x)", math.exp(0.7))]),
    lambda trees: st.tuples(trees, trees, st.sampled_from("+-*/^?")).map(_combined),
    max_leaves=10,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(_TREES)
def test_tidying_keeps_the_value_and_so_does_a_trip_through_sympy(tree):
    text, expected = tree
    model = Model(f"x' = {text}", VALUES)
    for candidate in (model, Model(model.equations, VALUES)):
        value = evaluate(candidate, "x'", np.array([0.7]))
        assert value == pytest.approx(expected, rel=1e-11, abs=1e-12)
