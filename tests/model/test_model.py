"""The Model object: its values, its copies, and the ways to make and keep one."""

import copy
import math
import pickle

import numpy as np
import pytest
import sympy

import bifkit as bk
from bifkit import Model, ModelError
from bifkit.model.numerics import evaluate, numerics

LOGISTIC = "crowding = x/K; x' = r*x*(1 - crowding); y' = x - y"
SIR = [(None, "S", "mu"), ("S", "I", "beta*S*I/N"), ("I", "R", "g*I"), ("R", None, 0.1)]


def logistic(**changes):
    return Model(**dict(text=LOGISTIC, params=dict(r=2, K=10), init=dict(x=1)) | changes)


def test_values():
    model = logistic(domain={"y": (1, None)})
    assert (model.states, model.period, model.flows) == (("x", "y"), None, None)
    assert model.init == dict(x=1, y=1)
    assert model.domain == dict(x=(-math.inf, math.inf), y=(1, math.inf))
    assert logistic(init=np.array([1, 2])).init == dict(x=1, y=2)
    assert logistic(domain=(0, 5)).domain == dict(x=(0, 5), y=(0, 5))
    assert numerics(model).guessed and not numerics(logistic(init=None)).guessed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (dict(params=dict(r=math.nan, K=1)), "'r' in params is NaN"),
        (dict(params=dict(r=math.inf, K=1)), "infinite"),
        (dict(params=dict(r=10**400, K=1)), "too large"),
        (dict(params=dict(r="2", K=1)), "real number"),
        (dict(params=dict(r=1j, K=1)), "real number"),
        (dict(params=dict(r=[1, 2], K=1)), "real number"),
        (dict(params=dict(r=None, K=1)), "real number"),
        (dict(params=dict(r=1, K=1, x=1)), "belongs in init"),
        (dict(params=dict(r=1, k=1)), "Did you mean 'k'"),
        (dict(params=[1, 2]), "must map names"),
        (dict(params={1: 2}), "cannot be the name"),
        (dict(init=dict(X=1)), "Did you mean 'x'"),
        (dict(init=dict(x=math.nan)), "NaN"),
        (dict(init=[1]), "1 values for 2 states"),
        (dict(init=dict(x=-1), domain="nonnegative"), "outside its domain"),
        (dict(domain="positive"), "nonnegative"),
        (dict(domain={"x": (2, 0)}), "reversed"),
        (dict(domain={"x": (1, 1)}), "empty"),
        (dict(domain={"x": (0, math.nan)}), "NaN"),
        (dict(domain={"z": (0, 1)}), "not a state"),
        (dict(constraints=[1]), "text such as"),
        (dict(period=1), "do not use the time"),
        (dict(text="# nothing"), "no equation"),
        (dict(text="dx = -x"), "no equation"),
        (dict(text="lorenz.ode"), "from_file"),
        (dict(text=None), "made from text"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ModelError, match=words):
        logistic(**arguments)


def test_a_model_cannot_be_changed():
    given = dict(r=2, K=10)
    model = logistic(params=given)
    given["r"] = 3
    with pytest.raises(TypeError):
        model.params["r"] = 3
    with pytest.raises(AttributeError, match="replace"):
        model.params = given
    assert model.params["r"] == 2


def test_replace_shares_the_compiled_code():
    model = logistic()
    other = model.replace({"r": 5}, y=np.float32(2))
    assert (other.params, other.init) == (dict(r=5, K=10), dict(x=1, y=2))
    assert (model.params["r"], model.init["y"]) == (2, 0)
    assert numerics(other).field is numerics(model).field
    assert other != model == other.replace(r=2, y=0)
    assert len({model, other, logistic()}) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [("k", "Did you mean 'K'"), ("crowding", "named expression"), ("r", "NaN")],
)
def test_bad_replacements(change, words):
    with pytest.raises(ModelError, match=words):
        logistic().replace(**{change: math.nan if change == "r" else 1})


def test_names_complete_with_tab():
    assert logistic().params._ipython_key_completions_() == ["r", "K"]
    assert repr(logistic().init) == "{'x': 1.0, 'y': 0.0}"


def test_evaluate_broadcasts():
    model, states = logistic(), np.arange(12.0).reshape(3, 2, 2)
    assert np.array_equal(evaluate(model, "y", states), states[..., 1])
    assert np.array_equal(evaluate(model, "r", states), np.full((3, 2), 2.0))
    assert np.array_equal(
        evaluate(model, "crowding", states, {"K": [1, 2]}), states[..., 0] / [1, 2]
    )
    assert np.array_equal(evaluate(model, "r*t + 1", [0, 0], t=[1, 2]), [3, 5])
    with pytest.raises(ModelError, match=r"column 5: unknown name 'crowdin'. Did you mean"):
        evaluate(model, "1 + crowdin", states)


def from_sympy():
    x, y, pi, odd = sympy.symbols(r"x y pi \alpha_{1}", real=True)
    pulse = sympy.Piecewise((x / 3, (x > 1) & ~(y < 0)), (sympy.E, True))
    rates = {x: -odd * x**-2 + pi * sympy.pi + pulse, y: 0.1 + 0.2 - sympy.Heaviside(y) - y}
    return Model(rates, {pi: 2, odd: sympy.Rational(1, 4)}, {x: 2})


def test_sympy_input():
    view = numerics(from_sympy())
    assert view.parameters == ("pi", r"\alpha_{1}")
    expected = [-1 / 16 + 2 * math.pi + 2 / 3, 0.3 - 0.5]
    assert view.field.evaluate(view.guess, view.p) == pytest.approx(expected, rel=1e-15)
    t, k = sympy.symbols("t k")
    u = sympy.Function("u")(t)
    assert Model({u.diff(t): -k * u}, {k: 1}).equations == {"u": -k * sympy.Symbol("u")}


@pytest.mark.parametrize(
    "value", [sympy.I, sympy.nan, sympy.oo, sympy.zeta(sympy.Symbol("x")), "1; y' = 2", [1]]
)
def test_sympy_input_that_has_no_real_value(value):
    with pytest.raises(ModelError, match="equation of x"):
        Model({"x": value})


def from_flows():
    return Model.from_flows(SIR, dict(mu=1, beta=2, g=3), dict(S=9), definitions="N = S + I + R")


def test_flows():
    S, I, R, mu, beta, g = sympy.symbols("S I R mu beta g")
    model, incidence = from_flows(), beta * S * I / (S + I + R)
    assert model.flows[:2] == ((None, "S", mu), ("S", "I", incidence))
    assert model.equations == dict(S=mu - incidence, I=incidence - g * I, R=g * I - sympy.S(1) / 10)
    assert model.domain["R"] == (0, math.inf)
    assert Model("-> S: 1; S -> : S").flows == ((None, "S", 1), ("S", None, S))


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ([], "no flows"),
        ([("S", "I")], "Flow 1 must be"),
        ([("S", "S", 1)], "two different ends"),
        ([(None, None, 1)], "two different ends"),
        ([("S", "I", 1), ("I", None, "2 I")], "rate of flow 2"),
        ([("S", "I", 1), ("I", None, "k*I")], "Line 2.*unknown name 'k'"),
    ],
)
def test_bad_flows(flows, words):
    with pytest.raises(ModelError, match=words):
        Model.from_flows(flows)


def forced():
    return Model("x' = -x + A*cos(w*t)", dict(A=0, w=2), period="2*pi/w")


def test_forcing():
    model = forced().replace(A=3, w=4)
    assert model.period == math.pi / 2
    view = numerics(model)
    expected = math.pi / 2 * (-1 + 3 * math.cos(2 * math.pi * 0.1))
    assert view.phase_field.evaluate([1.0], view.p, 0.1) == pytest.approx([expected])
    assert Model("x' = sin(t)", period=6.283185).period == 6.283185


@pytest.mark.parametrize(
    ("period", "words"),
    [(6.28, "does not repeat"), ("-2*pi", "positive"), ("x", "only parameters"), ("T", "unknown")],
)
def test_bad_periods(period, words):
    with pytest.raises(ModelError, match=words):
        Model("x' = sin(t) - 1000*x", period=period)


def test_a_period_that_a_new_value_makes_false_is_noticed():
    model = Model("x' = cos(w*t)", dict(w=1), period="2*pi").replace(w=1.5)
    with pytest.raises(ModelError, match="does not repeat"):
        numerics(model).phase_field  # noqa: B018


@pytest.mark.parametrize("pulse", ["h*step(t - 5)", "if(t < 5, a, a*(1 + h))", "exp(h*t)"])
def test_parameters_can_switch_time_off(pulse):
    model = Model(f"x' = {pulse} - a*x", dict(a=1, h=0))
    assert not numerics(model).depends_on_time(["a"])
    assert numerics(model).depends_on_time(["h"])
    assert numerics(model.replace(h=1)).depends_on_time()


def constrained():
    text = "x' = N - x - 2*x*y; y' = 2*x*y - y; u' = v - u; v' = u - v"
    model = Model(text, dict(N=1), dict(y=0.1, u=1, v=2), "nonnegative", ["x + y = N"])
    return model.replace(y=0.7, u=3)


@pytest.mark.parametrize("make", [logistic, from_sympy, from_flows, forced, constrained, None])
def test_every_kind_of_model_survives_saving_and_pickling(make, tmp_path):
    (tmp_path / "map.ode").write_text("par R=3.1\nX(t+1)=r*x*(1-x)\ninit x=.1\naux P.E.=x^2")
    model = make() if make else Model.from_file(tmp_path / "map.ode")
    model.save(tmp_path / "model")
    copies = bk.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
    for twin in copies:
        assert twin == model and hash(twin) == hash(model)
        for name in ("equations", "definitions", "flows", "period", "is_map", "init", "domain"):
            assert getattr(twin, name) == getattr(model, name)
        for name in ("states", "guessed", "p", "guess"):
            assert np.array_equal(getattr(numerics(twin), name), getattr(numerics(model), name))


def test_to_latex_writes_every_equation():
    model = Model("N = S + I_1; S' = -beta*S*I_1/N; I_1' = -S'", dict(beta=2))
    assert "".join(model.to_latex().split()) == (
        r"\begin{align}N&=S+I_{1}\\\frac{dS}{dt}&=-\frac{\beta\,S\,I_{1}}{N}\\"
        r"\frac{dI_{1}}{dt}&=-S'\end{align}"
    )
    assert Model("\n".join(f"x{k}' = 1" for k in range(30))).to_latex().count("&=") == 30


def test_a_starting_value_may_use_parameters():
    assert Model("x' = -x; half = N/2; init x = half - 1", dict(N=10)).init == dict(x=4)
