"""The endemic polynomial, against elimination by hand and the search for equilibria."""

import pickle

import numpy as np
import pytest
import sympy

import bifkit as bk
from benchmarks.epidemics import MID_SIZE
from bifkit.epi import endemic_polynomial
from bifkit.models import ecstasy
from tests.epi.test_derivation import SATURATED, VALUES, saturated, seir
from tests.epi.test_meaning import FORCED, STRAINS, at

REINFECTION = """
    N = S + E + I + T; force = beta*I/N
    S' = L - (force + mu)*S
    E' = force*(S + sigma*T - p*E) - (mu + k)*E
    I' = (p*force + k)*E - (mu + r + d)*I
    T' = r*I - (sigma*force + mu)*T
"""
VECTORS = """
    S' = L - b*S*Y - mu*S; I' = b*S*Y - g*I
    X' = r*(X + Y)*(1 - (X + Y)/K) - c*X*I - m*X; Y' = c*X*I - m*Y
"""
LEAKY = """
    N = S + I + V
    S' = mu*N - beta*S*I/N - (mu + phi)*S + c*I; V' = phi*S - sigma*beta*V*I/N - mu*V
    I' = beta*(S + sigma*V)*I/N - (mu + c)*I
"""
TB = dict(L=417, beta=8, p=0.4, k=0.005, r=2, d=0.1, mu=0.0167, sigma=0.9)


def model(text, params, init=None):
    return bk.Model(text, params, init, "nonnegative")


def roots(polynomial, values):
    return np.roots([at(x, values) for x in polynomial.all_coeffs()])


def test_it_is_the_polynomial_found_by_hand():
    A, beta, mu, g, r, k, x = sympy.symbols("A beta mu g r k I")
    by_hand = (beta * x + mu) * ((mu + g) * (1 + k * x) + r) - beta * A * (1 + k * x)
    found = endemic_polynomial(saturated(), "I")
    assert isinstance(found, sympy.Poly) and found.gens == (x,)
    assert sympy.expand(found.as_expr() - by_hand) == 0
    assert sympy.expand(pickle.loads(pickle.dumps(found)).as_expr() - by_hand) == 0
    assert r"a_{2}\,(I^{*})^{2} + a_{1}\,I^{*} + a_{0} = 0" in found.to_latex()


@pytest.mark.parametrize(
    ("make", "quantity", "degree", "count"),
    [
        (lambda: model(REINFECTION, TB), "force", 3, 2),
        (lambda: model(REINFECTION, TB), "I", 3, 2),
        (lambda: model(VECTORS, dict(L=1, b=1, mu=1, g=1, r=2, K=9, c=1, m=1)), "I", 1, 1),
        (
            lambda: model(LEAKY, dict(mu=0.01, beta=4, phi=0.5, c=1, sigma=0.15), [9, 0, 1]),
            "I",
            2,
            2,
        ),
        (lambda: model(STRAINS, dict(mu=0.1, b=2, g=0.4, c=3.12, s=0.5, h=0.9)), "J", 2, 2),
        (lambda: model("I' = e + b*I^n*(1 - I) - I", dict(e=0.01, b=6, n=2)), "I", 3, 3),
        (lambda: MID_SIZE["vaccination"].model(), "force", 3, 1),
        (seir, "E + I", 1, 1),
        (lambda: ecstasy, "z", 4, 2),
    ],
)
def test_its_roots_are_the_endemic_states(make, quantity, degree, count):
    subject = make()
    found = endemic_polynomial(subject, quantity, time_limit=60)
    states = {round(x[quantity], 9) for x in bk.find_equilibria(subject)} - {0}
    positive = sorted(x.real for x in roots(found, subject.params) if x.real > 0 and not x.imag)
    assert (found.degree(), len(states)) == (degree, count)
    assert positive == pytest.approx(sorted(states), rel=1e-6)


def test_no_factor_is_shared_by_the_coefficients():
    terms = endemic_polynomial(model(REINFECTION, TB), "I").all_coeffs()
    assert sympy.gcd_list([sympy.expand(x) for x in terms]) == 1


def test_the_susceptibles_lose_their_infection_free_root():
    assert roots(endemic_polynomial(seir(), "S"), seir().params) == pytest.approx([0.3536])
    logistic = model("S' = S*(1 - S - b*I); I' = I*(b*S - 1)", dict(b=4))
    assert roots(endemic_polynomial(logistic, "S", infected="I"), dict(b=4)).tolist() == [0.25]


def test_some_parameters_take_their_values():
    found = endemic_polynomial(saturated(), "I", keep="beta")
    assert {x.name for x in found.free_symbols} == {"I", "beta"}
    by_hand = np.polysub(np.polymul([0.02, 0.1], [0.3, 2]), [0.2, 0.2])
    assert sorted(roots(found, dict(beta=0.02))) == pytest.approx(sorted(np.roots(by_hand)))


def test_past_the_time_limit_the_coefficients_are_numbers():
    with pytest.warns(RuntimeWarning, match="time_limit"):
        found = endemic_polynomial(saturated(), "I", time_limit=0)
    assert [float(x) for x in found.all_coeffs()] == pytest.approx([1, -20, 100 / 9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: endemic_polynomial(saturated(), "J"), "unknown name 'J'"),
        (lambda: endemic_polynomial(saturated(), "beta"), "does not depend on the states"),
        (lambda: endemic_polynomial(saturated(), "I", keep=["bta"]), "Did you mean 'beta'"),
        (lambda: endemic_polynomial(SATURATED, "I"), "needs a Model"),
        (lambda: endemic_polynomial(model(f"{SATURATED}; C' = I", VALUES), "C"), "only counts"),
        (lambda: endemic_polynomial(model("I' = I*exp(-I) - I/2", {}), "I"), r"With exp\(-I\)"),
        (lambda: endemic_polynomial(model("S' = -S*I; I' = S*I - I", {}), "I"), "no endemic"),
        (lambda: endemic_polynomial(model("S' = -S*I*(S - 1); I' = I*(S - 1)", {}), "I"), "contin"),
        (
            lambda: endemic_polynomial(
                bk.Model(FORCED, dict(mu=1, b=6, e=1, k=3, g=4), period=1), "I"
            ),
            "depends on time",
        ),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(bk.BifkitError, match=message):
        call()
