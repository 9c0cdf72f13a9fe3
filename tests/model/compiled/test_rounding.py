"""The bounds on rounding hold against exact arithmetic, and are not far above the errors."""

import numpy as np
import pytest
import sympy

from bifkit import Model
from bifkit.model.compiled.rounding import rounding_field
from bifkit.model.numerics import numerics

ROUNDING = 2.0**-53


def bound(text, x, rounded_data=False, **params):
    view = numerics(Model(f"x' = {text}", params))
    return rounding_field(view.field, rounded_data).evaluate([x], view.p)[0]


@pytest.mark.parametrize(
    "text", ["x^3 - 3*x^2 + 3*x - 1", "exp(x - 1) - x", "0.1*x/(0.3 + x) - sqrt(x)/13"]
)
def test_the_bound_holds_where_terms_cancel(text):
    model = Model(f"x' = {text}")
    field, shares = numerics(model).field, []
    for x in np.linspace(0.99, 1.01, 40):
        exact = model.equations["x"].subs("x", sympy.Rational(x)).evalf(50)
        error = abs(sympy.Rational(field.evaluate([x], [])[0]) - exact)
        shares.append(float(error) / (ROUNDING * bound(text, x, rounded_data=True)))
    assert 0.02 < max(shares) <= 1


def test_parameters_count_only_if_asked_for():
    values = dict(a=0.1, b=3, c=0.3)
    assert bound("x*(a*b - c)", 1, **values) < 1e-15
    assert ROUNDING * bound("x*(a*b - c)", 1, rounded_data=True, **values) > 0.1 * 3 - 0.3


@pytest.mark.parametrize("term", ["sqrt(x - 1)", "1/(1 + exp(900*x))"])
def test_a_term_without_a_slope_leaves_the_bound_of_the_others(term):
    assert 7 <= bound(f"{term} + 7*x", 1) < 100
