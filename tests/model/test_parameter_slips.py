"""Parameters that are missing, and those that nothing uses."""

import warnings

import pytest

import bifkit as bk


@pytest.mark.parametrize(
    "make",
    [
        lambda: bk.Model("S' = birth - contact*S*I; I' = contact*S*I - recovery*I"),
        lambda: bk.Model("f(u) = contact*u; x[n+1] = birth*pi - f(x[n]); x(0) = recovery"),
        lambda: bk.Model.from_flows([(None, "S", "birth*t"), ("S", "I", "contact*S - recovery")]),
    ],
)
def test_all_missing_parameters_are_named_at_once(make):
    with pytest.raises(bk.ModelError) as caught:
        make()
    assert sorted(str(caught.value).splitlines()[0].split("'")[1::2]) == [
        "birth",
        "contact",
        "recovery",
    ]


def test_a_value_that_nothing_uses():
    with pytest.warns(UserWarning, match=r"'gama' \(did you mean 'gamma'\?\), 'z' in") as caught:
        bk.Model.from_flows([("I", None, "gamma*I")], dict(gama=1, z=1), definitions="gamma = 2")
    assert caught[0].filename == __file__


def test_a_constraint_a_period_or_an_output_is_a_use():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = "x' = y - x*cos(t); y' = -x'; out = c*x; x(0) = d"
        model = bk.Model(text, dict(N=2, k=1, c=1, d=1), None, None, "x + y = N", period="2*pi*k")
        assert model.replace(c=2).params["c"] == 2
