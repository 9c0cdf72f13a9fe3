"""How models and results print."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import bifkit as bk
from bifkit.display.results import _telling_states
from bifkit.display.summary import supported


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0102479089158, 3e-10, "0.010247909"),
        (-1234.5678, 0.02, "-1234.6"),
        (1234.5678, 20, "1.2e+03"),
        (2.5e-7, 4e-12, "2.5000e-07"),
        (24.7, 0.5, "25"),
        (3e-17, 1e-15, "0"),
        (1 / 3, 0.0, "0.333333333333"),
        (1 / 3, None, "0.333333"),
        (1 / 3, math.nan, "0.333333"),
    ],
)
def test_only_supported_digits_are_printed(value, error, text):
    assert supported(value, error) == text


@pytest.mark.parametrize(
    "right",
    [
        "a - (x - b) - (-x)*(a + b)/(x*b)/a",
        "-x^2 + (-x)^2 + (x^a)^b + x^(a^b) + x^(-a) - (a + x)",
        "-(a + x)*b + a/(b/x) + a*(-x)",
        "if(x > a and not (x < b or x > 9), sqrt(x), abs(x)) + (x > 1)*1e-3",
    ],
)
def test_printed_equations_read_back_as_the_same_model(right):
    model = bk.Model(f"g(u) = u/(1 + u); k = g(a)\nx' = k + {right}", dict(a=1, b=2))
    printed = "\n".join(repr(model).splitlines()[1:4])
    assert bk.Model(printed, model.params).equations == model.equations
    assert printed.startswith("  g(u) = u/(1 + u)\n  k = g(a)\n")


def test_equations_are_typeset():
    model = bk.Model("V1' = -beta*V1/(K_half + V1) + if(V1 < 1, 2e-3, 0)", dict(beta=1, K_half=2))
    latex = "".join(ElementTree.fromstring(model._repr_html_()).itertext()).replace(" ", "")
    assert r"\frac{dV_{1}}{dt}&=-\frac{\beta\,V_{1}}{K_{\mathrm{half}}+V_{1}}" in latex
    assert r"\begin{cases}2\cdot10^{-3}&\text{if}V_{1}\lt1" in latex


def test_a_large_model_prints_briefly():
    model = bk.Model("\n".join(f"u{k}' = -u{k}" for k in range(200)))
    assert len(repr(model).splitlines()) < 20 and "and 188 more" in repr(model)


@pytest.fixture(scope="module")
def branch():
    # The Brusselator has its Hopf point at b = 1 + a^2, with eigenvalues +-ia.
    text = "x' = a - (b + 1)*x + x^2*y; y' = b*x - x^2*y"
    return bk.continue_equilibria(bk.Model(text, dict(a=2, b=3), dict(x=2, y=1)), {"b": (1, 7)})


def test_a_point_prints_its_place_spectrum_and_type(branch):
    text = repr(branch.point("H1"))
    assert re.match(r"H1: Hopf point at b = 5\.0{6,11}\n", text)
    assert "x = 2, y = 2.5" in text and "±2i" in text and "supercritical" in text
    assert repr(branch.at(b=6)[0]).startswith("Unstable equilibrium at b = 6\n")


def test_a_branch_prints_its_special_points_and_ends(branch):
    text = repr(branch)
    assert re.search(r"\n  H1 +5\.0+ +2 +2\.5 +supercritical\n", text)
    assert "between b = 1 and H1" in text
    assert all(" ".join(reason.split()) in " ".join(text.split()) for reason in branch.stop_reasons)


def test_html_is_well_formed_and_escaped(branch):
    cycles = bk.continue_cycles(branch.point("H1"), {"b": (1, 5.5)})
    odd = bk.Model("`<b>&`' = p - `<b>&`^2", dict(p=1))
    for result in (branch, branch.point("H1"), cycles, cycles[-1]):
        assert (
            repr(result).splitlines()[0] in ElementTree.fromstring(result._repr_html_()).itertext()
        )
    table = ElementTree.fromstring(bk.diagram(odd, {"p": (-1, 1)})._repr_html_())
    assert [cell.text for cell in table.iter("th")][:3] == ["label", "p", "<b>&"]


def test_a_table_of_many_states_shows_those_that_differ_and_where_the_rest_are():
    idle = "; ".join(f"u{k}' = {k % 2} - u{k}" for k in range(9))
    model = bk.Model(f"{idle}; x' = a + x - x^3", dict(a=0), dict(x=1))
    text = " ".join(repr(bk.continue_equilibria(model, {"a": (-1, 1)})).split())
    assert "label a u0 u1 u3 x " in text
    assert "6 states; zero in every row: u2, u4, u6, u8" in text and ".to_dataframe()" in text


def test_a_table_prefers_states_to_velocities_that_are_zero_in_most_rows():
    columns = {"x": np.array([1.0, 2, 3]), "v": np.array([0, 0, 9.0]), "y": np.array([4.0, 5, 6])}
    assert _telling_states(columns, 2) == (["x", "y"], [])
