"""R0 against the formulas of the papers and of textbooks."""

import math
import pickle

import numpy as np
import pytest
import sympy

import bifkit as bk
from bifkit.models import crack, drinking, ecstasy
from bifkit.models.crack import counts, jail, mortality, rehabilitation
from bifkit.models.drinking import smoking


def formula(model, text):
    """Read an expected formula in the model's own language."""
    return model._system.expression(text)


def value(model, expression):
    return float(expression.subs({sympy.Symbol(k): v for k, v in model.params.items()}))


def assert_r0(model, infected, text, **options):
    result, expected = bk.epi.r0(model, infected, **options), formula(model, text)
    assert result.value == pytest.approx(value(model, expected), rel=1e-11)
    assert sympy.cancel(result.expression**2 - expected**2) == 0
    for name, elasticity in result.elasticities.items():
        symbol = sympy.Symbol(name)
        exact = value(model, expected.diff(symbol) * symbol / expected)
        assert elasticity == pytest.approx(exact, abs=1e-9), name
    return result


def numbers(names):
    """Give each parameter a different value between 0.2 and 0.9."""
    return {name: 0.2 + 0.7 * (0.618034 * (k + 1) % 1) for k, name in enumerate(names.split())}


SEIR = """
    S' = Lambda - beta*S*I/N - mu*S
    E' = beta*S*I/N - (sigma + mu)*E
    I' = sigma*E - (gamma + mu + alpha)*I
    R' = gamma*I - mu*R
    N = S + E + I + R
"""
SEIR_VALUES = numbers("Lambda beta mu sigma gamma alpha")
SIR = "S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; R' = gamma*I"

# name: (equations, parameters, initial state, infected, R0)
TEXTBOOK = {
    "SEIR with births": (
        SEIR, SEIR_VALUES, None, "E I", "beta*sigma/((sigma + mu)*(gamma + mu + alpha))"),
    "vector and host": (
        """S' = mu*H - a*b*S*V/H - mu*S; I' = a*b*S*V/H - (gamma + mu)*I; R' = gamma*I - mu*R
        M' = A - a*c*M*I/H - g*M; L' = a*c*M*I/H - (k + g)*L; V' = k*L - g*V""",
        numbers("mu H a b c gamma A g k"), None, "I L V",
        "sqrt(a^2*b*c*A*k/(H*g^2*(k + g)*(gamma + mu)))"),
    "Ross and Macdonald, with no susceptible state": (
        "x' = m*a*b*y*(1 - x) - r*x; y' = a*c*x*(1 - y) - g*y",
        numbers("m a b c r g"), None, "x y", "sqrt(m*a^2*b*c/(r*g))"),
    "closed epidemic, N a parameter": (
        SIR, dict(beta=0.5, gamma=0.2, N=1000), dict(S=990, I=10), "I", "beta/gamma"),
    "closed epidemic, N a sum": (
        SIR + "; N = S + I + R", dict(beta=0.5, gamma=0.2), dict(S=990, I=10), "I", "beta/gamma"),
    "closed epidemic in fractions, a rate that equals the total": (
        SIR + "; N = 1", dict(beta=3, gamma=1), dict(S=0.99, I=0.01), "I", "beta/gamma"),
    "closed epidemic without an initial state": (
        SIR, dict(beta=0.5, gamma=0.2, N=1000), None, "I", "beta/gamma"),
    "closed epidemic without the recovered": (
        "S' = -beta*S*I/N; E' = beta*S*I/N - k*E; I' = k*E - gamma*I",
        dict(beta=0.5, gamma=0.2, k=0.3, N=1000), dict(S=990, E=4, I=6), "E I", "beta/gamma"),
    "target cells, to which free virus does not return": (
        "T' = -k*T*V; I' = k*T*V - d*I; V' = p*I - c*V",
        numbers("k d p c"), dict(T=400, V=7), "I V", "400*k*p/(d*c)"),
    "a tally of deaths that never rests": (
        "S' = A - beta*S*I - mu*S; I' = beta*S*I - g*I; D' = mu*S + g*I",
        numbers("A beta mu g"), None, "I", "beta*A/(mu*g)"),
    "SIRS with a conserved total": (
        "S' = w*R - beta*S*I; I' = (beta*S - gamma)*I; R' = gamma*I - w*R",
        numbers("w beta gamma"), dict(S=50, I=20, R=30), "I", "100*beta/gamma"),
    "births equal to deaths by value": (
        "S' = b*(S + I) - beta*S*I/(S + I) - d*S; I' = beta*S*I/(S + I) - (d + v)*I",
        dict(b=0.1, d=0.1, beta=0.7, v=0.2), dict(S=90, I=10), "I", "beta/(d + v)"),
    "multiplied out": (
        "I' = (beta - gamma)*I - beta*I^2", numbers("beta gamma"), None, "I", "beta/gamma"),
    "leaky vaccine": (
        """I' = beta*(N - I - (1 - s)*V)*I/N - (mu + c)*I
        V' = phi*(N - I - V) - s*beta*V*I/N - (mu + theta)*V""",
        numbers("beta N s mu c phi theta"), None, "I",
        "beta*(mu + theta + s*phi)/((mu + c)*(mu + theta + phi))"),
    "fast and slow tuberculosis, with reinfection": (
        """S' = A - beta*S*I - mu*S
        E' = (1 - p)*beta*S*I - q*beta*E*I - (k + mu)*E + r*I
        I' = p*beta*S*I + q*beta*E*I + k*E - (mu + r)*I""",
        numbers("A beta mu p q k r"), None, "E I", "beta*A*(k + p*mu)/(mu^2*(k + mu + r))"),
    "asymptomatic cases": (
        """S' = mu - f - mu*S; E' = f - (k + mu)*E; f = beta*S*(I + e*A)
        I' = p*k*E - (g + mu)*I; A' = (1 - p)*k*E - (h + mu)*A""",
        numbers("mu beta e k p g h"), None, "E I A",
        "beta*k/(k + mu)*(p/(g + mu) + e*(1 - p)/(h + mu))"),
    "cholera in water": (
        """S' = mu*(H - S) - a*S*B/(K + B) - b*S*I; I' = a*S*B/(K + B) + b*S*I - r*I
        B' = e*I - m*B""",
        numbers("mu H a K b r e m"), None, "I B", "H*(b + a*e/(K*m))/r"),
    "virus that is used up, in large units": (
        "T' = s - d*T - k*T*V; I' = k*T*V - delta*I; V' = p*I - c*V - k*T*V",
        dict(s=1e7, d=0.01, k=2.4e-11, delta=1.0, p=3e3, c=23.0), None, "I V",
        "k*s*p/(delta*(c*d + k*s))"),
    "vertical transmission": (
        """S' = b - beta*S*I - p*b*E - q*b*I - b*S; E' = beta*S*I + p*b*E + q*b*I - (e + b)*E
        I' = e*E - (g + b)*I""",
        numbers("b beta p q e g"), None, "E I", "(p*b + (beta + q*b)*e/(g + b))/(e + b)"),
    "saturating treatment is a transition": (
        """S' = A - beta*S*(I + e*T) - d*S; I' = beta*S*(I + e*T) - d*I - r*I/(1 + a*I)
        T' = r*I/(1 + a*I) - g*T""",
        numbers("A beta e d r a g"), None, "I T", "beta*A*(1 + e*r/g)/(d*(d + r))"),
    "treatment up to a capacity": (
        "S' = A - beta*S*I - d*S; I' = beta*S*max(0, I) - d*I - min(r*I, C)",
        numbers("A beta d r C"), None, "I", "beta*A/(d*(d + r))"),
    "media effect with a Hill function": (
        "S' = A - f - d*S; I' = f - g*I; f = beta*S*I*exp(-m*I)/(1 + I^n)",
        numbers("A beta d g m") | dict(n=2), None, "I", "beta*A/(d*g)"),
    "logistic host with a predator": (
        """S' = r*S*(1 - (S + I)/K) - beta*S*I - a*S*P; I' = I*(beta*S - c*P - d)
        P' = P*(a*S + c*I - m)""",
        dict(r=1.0, K=5.0, beta=0.7, a=0.4, c=0.3, d=0.2, m=0.6), None, "I",
        "beta*m/a/(d + c*r*(1 - m/(a*K))/a)"),
    "Ricker births": (
        "S' = b*(S + I)*exp(-a*(S + I)) - beta*S*I - d*S; I' = beta*S*I - g*I",
        dict(b=2.0, a=0.01, beta=0.02, d=0.3, g=0.9), None, "I", "beta*log(b/d)/(a*g)"),
    "three hosts in a ring": (
        "x' = a*z*(1 - x) - r*x; y' = b*x*(1 - y) - r*y; z' = c*y*(1 - z) - r*z",
        numbers("a b c r"), None, "x y z", "(a*b*c/r^3)^(1/3)"),
    "three groups that mix in proportion": (
        """f = beta*(a*x + b*y + c*z)
        x' = a*f*(1 - x) - r*x; y' = b*f*(1 - y) - r*y; z' = c*f*(1 - z) - r*z""",
        numbers("beta a b c r"), None, "x y z", "beta*(a^2 + b^2 + c^2)/r"),
    "two hosts and one vector": (
        "x' = a*v*(1 - x) - r*x; y' = b*v*(1 - y) - s*y; v' = (c*x + d*y)*(1 - v) - g*v",
        numbers("a b c d r s g"), None, "x y v", "sqrt((a*c/r + b*d/s)/g)"),
    "seasons switched off": (
        "I' = beta*(1 + e*cos(t))*I*(1 - I) - g*I", dict(beta=2, e=0, g=1.5), None, "I",
        "beta/g"),
}  # fmt: skip


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_formulas(name):
    text, params, init, infected, expected = TEXTBOOK[name]
    assert_r0(bk.Model(text, params, init), infected.split(), expected)


def test_two_groups():
    model = bk.Model(
        """
        S1' = mu*(N1 - S1) - f1*S1; I1' = f1*S1 - g1*I1; f1 = b11*I1 + b12*I2
        S2' = mu*(N2 - S2) - f2*S2; I2' = f2*S2 - g2*I2; f2 = b21*I1 + b22*I2
        """,
        numbers("mu N1 N2 g1 g2 b11 b12 b21 b22"),
    )
    a, d, bc = "b11*N1/g1", "b22*N2/g2", "b12*b21*N1*N2/(g1*g2)"
    expected = formula(model, f"({a} + {d} + sqrt(({a} - {d})^2 + 4*{bc}))/2")
    assert sympy.simplify(bk.epi.r0(model, ["I1", "I2"]).expression - expected) == 0


def test_two_strains_give_the_larger():
    model = bk.Model("x' = a*x*(1 - x - y) - r*x; y' = b*y*(1 - x - y) - s*y", numbers("a b r s"))
    result = bk.epi.r0(model, ["x", "y"])
    assert set(result.expression.args) == {formula(model, "a/r"), formula(model, "b/s")}
    assert result.value == pytest.approx(value(model, formula(model, "max(a/r, b/s)")))


def test_ecstasy():
    expected = "phi*(1 - mu/(eps - delta_s))/(gamma + tau + mu)"
    for infected in (["z"], ["z", "w"]):
        result = assert_r0(ecstasy, infected, expected)
    assert result.value == pytest.approx(0.1139188070, abs=1e-10)
    assert result.equilibrium == pytest.approx(dict(x=0.9859154930, y=0.0140845070, z=0, w=0))
    assert "not chosen" in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert_r0(ecstasy, ["y", "z", "w"], "eps/(mu + delta_s)")


CRACK = {
    "basic": ("beta_m*(rho_m + mu)/(mu*(gamma_m + mu + rho_m))", dict(d=0, g=0)),
    "mortality": (
        "beta_m*(rho_m + mu)/(mu*(gamma_m + rho_m + mu) + d*(rho_m + mu))", dict(g=0)),
    "jail": (
        "beta_m*(rho_m + mu + d)/((mu + d)*(gamma_m + rho_m + mu + d))",
        dict(g=sympy.Symbol("d"))),
    "jail and rehabilitation": (
        "beta_m*(rho_m + mu + g + eps)/((gamma_m + mu + d)*(rho_m + mu + g + eps) - gamma_m*rho_m)",
        {}),
}  # fmt: skip


@pytest.mark.parametrize("variant", CRACK)
def test_crack(variant):
    text, special = CRACK[variant]
    model = dict(zip(CRACK, (crack, mortality, jail, rehabilitation)))[variant]
    result, expected = bk.epi.r0(model, ["Y", "Z"]), formula(model, text)
    general = result.expression.subs({sympy.Symbol(k): v for k, v in special.items()})
    assert sympy.cancel(general - expected) == 0
    assert result.value == pytest.approx(value(result.model, expected), rel=1e-11)


@pytest.mark.parametrize("model", [mortality, counts])
def test_states_that_infect_nobody_do_not_change_r0(model):
    assert_r0(model, list("YZQRTU"), CRACK["jail and rehabilitation"][0].replace(" + eps", ""))


def test_drinking_and_smoking():
    assert_r0(drinking, "A", "beta/mu")
    assert_r0(smoking, ["S"], "beta/(mu + gamma)")


def test_the_terms_are_shown_and_can_be_overruled():
    params = TEXTBOOK["virus that is used up, in large units"][1]
    model = bk.Model("T' = s - d*T - k*T*V; I' = k*T*V - delta*I; V' = p*I - c*V", params)
    usual = assert_r0(model, ["I", "V"], "k*s*p/(d*delta*c)")
    assert usual.new_infections == {"I": sympy.prod(sympy.symbols("k T V")), "V": 0}
    assert "I: T*V*k" in repr(usual)
    own = {"I": "k*T*V", "V": "p*I"}
    assert_r0(model, ["I", "V"], "sqrt(k*s*p/(d*delta*c))", new_infections=own)


def test_the_user_picks_among_stable_equilibria():
    model = bk.Model(
        "S' = S*(S - a)*(K - S) - beta*S*I; I' = beta*S*I - g*I", dict(a=1, K=4, beta=2, g=5)
    )
    with pytest.raises(bk.ArgumentError, match=r"2 infection-free equilibria.*at="):
        bk.epi.r0(model, "I")
    assert_r0(model, "I", "beta*K/g", at={"S": 3.5})
    assert bk.epi.r0(model, "I", at={"S": 0}).value == 0
    with pytest.raises(bk.ModelError, match="unstable even without infection"):
        bk.epi.r0(model, "I", at={"S": 1})


def test_at_sets_the_state_in_a_continuum():
    model = bk.Model(SIR, dict(beta=0.5, gamma=0.2, N=1000), dict(S=990, I=10))
    assert bk.epi.r0(model, "I", at={"S": 400, "R": 600}).value == pytest.approx(1)


def test_a_state_outside_the_domain_has_no_meaning():
    case1 = ecstasy.replace(eps=0.03, phi=0.007)
    with pytest.raises(bk.ModelError, match="outside the domain"):
        bk.epi.r0(case1, ["z"], at={"x": -3.5})
    result = bk.epi.r0(case1, ["z"], at={"y": 4.5}, check=False)
    assert result.value == pytest.approx(0.9264705882)
    assert "no meaning" in repr(result)


def test_an_equilibrium_without_closed_form():
    model = bk.Model(
        "S' = A*exp(-S) - d*S - beta*S*I; I' = beta*S*I - g*I", dict(A=1, d=1, beta=3, g=2)
    )
    omega = 0.5671432904097838  # solves exp(-S) = S
    result = bk.epi.r0(model, "I")
    assert result.value == pytest.approx(1.5 * omega, rel=1e-12)
    assert result.elasticities["A"] == pytest.approx(1 / (1 + omega), rel=1e-10)
    assert str(result.expression) == "S**beta/g" and result.text is None
    assert bk.epi.threshold(model, "A", "I").value == pytest.approx(2 / 3 * math.exp(2 / 3))


def test_many_groups_have_a_value_but_no_formula():
    n, contacts = 12, np.random.default_rng(1).uniform(0, 1, (12, 12)).round(3)
    lines = [
        f"f{i} = q*S{i}*({' + '.join(f'{contacts[i, j]}*I{j}' for j in range(n))})\n"
        f"S{i}' = mu*({i + 1} - S{i}) - f{i}; E{i}' = f{i} - k*E{i}; I{i}' = k*E{i} - g*I{i}"
        for i in range(n)
    ]
    model = bk.Model("\n".join(lines), dict(q=0.1, mu=0.01, k=0.3, g=0.5))
    result = bk.epi.r0(model, [name for name in model.states if name[0] != "S"])
    expected = np.abs(np.linalg.eigvals(0.2 * np.arange(1, n + 1)[:, None] * contacts)).max()
    assert result.value == pytest.approx(expected, rel=1e-12)
    assert result.expression is None
    assert result.elasticities == pytest.approx(dict(q=1, mu=0, k=0, g=-1))


@pytest.mark.parametrize(
    ("text", "infected", "message"),
    [
        ("S' = 1 - S - S*I; I' = S*I - I + 0.1", ["I"], "imported"),
        ("S' = 1 - S - S*I; E' = S*I - E; I' = E - I", ["I"], "If E carries the infection"),
        ("S' = 1 - S - S*I; I' = S*I - I; R' = I", ["I", "R"], "R does not die out"),
        ("S' = 1 - S - S*sqrt(I); I' = S*sqrt(I) - I", ["I"], "no finite derivative"),
        ("S' = 1 - S*I; I' = S*I - I", ["I"], "no equilibrium"),
        ("S' = 1 - S - S*I^2; I' = S*I^2 - I", ["I"], "no term counts as a new infection"),
        ("I' = (2 + sin(t))*I*(1 - I) - I", ["I"], "depends on time"),
        ("S' = -S*V; I' = S*V - I; M' = -M*I; V' = M*I - V", ["I", "V"], "size of each population"),
        ("I[n+1] = 2*I*(1 - I)", ["I"], "a map"),
        ("I' = 2*I*(1 - I) - g*I; g = 1", ["i"], "not a state"),
        ("I' = 2*I*(1 - I) - g*I; g = 1", [], "each infected state once"),
    ],
)
def test_refusals_name_the_cause(text, infected, message):
    with pytest.raises(bk.BifkitError, match=message):
        bk.epi.r0(bk.Model(text), infected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(at={"Q": 1}), "at must"),
        (dict(new_infections={"S": "beta"}), "must map infected states"),
        (dict(new_infections={"E": "-beta*S*I"}), "negative"),
        (dict(new_infections={"E": "2*beta*S*I/N"}), "transfer from I to E is negative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bk.BifkitError, match=message):
        bk.epi.r0(bk.Model(SEIR, SEIR_VALUES), ["E", "I"], **options)


@pytest.mark.parametrize(("incidence", "expected"), [("S*I", 0.5), ("S*I/(S + I)", 0.05)])
def test_the_infected_count_towards_the_population_below_the_threshold(incidence, expected):
    flows = [("S", "I", f"beta*{incidence}"), ("I", "S", "gamma*I")]
    model = bk.Model.from_flows(flows, dict(beta=0.05, gamma=1), dict(S=9, I=1))
    found = bk.epi.r0(model, ["I"])
    assert found.value == pytest.approx(expected, rel=1e-12)
    assert found.equilibrium["S"] == pytest.approx(10, rel=1e-12)
