"""The formulas of R0, a and b, and their LaTeX."""

import pytest
import sympy

import bifkit as bk
from benchmarks.epidemics import MID_SIZE
from tests.epi.test_meaning import SEIR, at

SATURATED = "S' = A - beta*S*I - mu*S; I' = beta*S*I - (mu + g)*I - r*I/(1 + k*I)"
VALUES = dict(A=10, beta=0.015, mu=0.1, g=0.2, r=1.7, k=1)


def saturated(**changes):
    return bk.Model(SATURATED, VALUES | changes, domain="nonnegative")


def seir():
    return bk.Model(SEIR, dict(mu=0.02, beta=3, k=0.5, g=1), domain="nonnegative")


def test_the_matrices_and_their_short_names():
    r0 = bk.epi.r0(seir(), ["E", "I"])
    beta, k, g, mu = sympy.symbols("beta k g mu")
    assert r0.derivation.equilibrium == dict(S=1, E=0, I=0)
    assert r0.derivation.F.tolist() == [[0, beta], [0, 0]]
    assert r0.derivation.V.tolist() == [[k + mu, 0], [-k, g + mu]]
    text = r0.to_latex()
    assert r"\frac{\beta\,k}{q_{1}\,q_{2}}" in text and r"q_{1} &= k + \mu" in text
    assert "$$" in r0._repr_markdown_()


def test_fractions_are_not_stacked():
    text = (
        "S' = 1 - b*S*(I + e*H) - S; I' = b*S*(I + e*H) - (p + d + 1)*I; H' = p*I - (g + d + 1)*H"
    )
    r0 = bk.epi.r0(
        bk.Model(text, dict(b=9, e=0.5, p=1, d=2, g=3), domain="nonnegative"), ["I", "H"]
    )
    assert str(r0.expression) == "b*(d + e*p + g + 1)/((d + g + 1)*(d + p + 1))"
    assert r"\frac{b\,\left(k_{2} + e\,p\right)}{k_{1}\,k_{2}}" in r0.to_latex()


def test_a_and_b_hold_all_along_the_threshold():
    """With I scaled to 1, b = A/mu and a = 2*(r*k - beta^2*A/mu^2)."""
    onset = bk.epi.threshold(saturated(), "beta", ["I"])
    other = dict(A=5, mu=0.1, g=0.3, r=0.6, k=2, beta=0.02)
    assert [at(onset.a_expression, other), at(onset.b_expression, other)] == pytest.approx([2, 50])
    assert "the bifurcation is backward" in onset.to_latex()


@pytest.mark.parametrize("name", ["malaria", "vaccination"])
def test_larger_models_against_the_slope_of_the_endemic_branch(name):
    """Beside the threshold the first infected state is -2 b (p - p*)/a."""
    epidemic = MID_SIZE[name]
    onset = bk.epi.threshold(epidemic.model(), epidemic.parameter, epidemic.infected)
    a, b = (at(x, onset.model.params) for x in (onset.a_expression, onset.b_expression))
    shift = -1e-7 * onset.value * (1 if a > 0 else -1)
    points = onset.branch.at({epidemic.parameter: onset.value + shift})
    assert min(x[epidemic.infected[0]] for x in points) == pytest.approx(-2 * b * shift / a, 1e-3)
    text = onset.to_latex()
    assert text.count("{") == text.count("}") and text.count(r"\left") == text.count(r"\right")


def test_past_the_time_limit_the_numbers_still_come():
    onset = bk.epi.threshold(seir(), "beta", ["E", "I"], time_limit=0)
    assert onset.value == pytest.approx(0.52 * 1.02 / 0.5) and onset.direction == "forward"
    assert onset.a_expression is None and "time_limit" in onset.reason
    assert onset.derivation.expression is None and r"time\_limit" in onset.to_latex()


def test_greek_letters_become_commands():
    model = bk.Model("S' = Λ - β_1*S*I - μh*S; I' = β_1*S*I - μh*I", {"Λ": 1, "β_1": 2, "μh": 1})
    text = bk.epi.r0(model, "I").to_latex()
    assert text.isascii() and all(x in text for x in (r"\Lambda", r"\beta_{1}", r"{\mu}h"))
