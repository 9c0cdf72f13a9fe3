"""The bifurcation at R0 = 1, against exact elimination and closed forms."""

import math

import pytest
from matplotlib.figure import Figure

import bifkit as bk
from bifkit.models import ecstasy
from bifkit.models.crack import jail

SECTION_3_3 = dict(
    mu=0.0174, eps=0.25, phi=0.1, tau=0.0045, gamma=0.0065, alpha=0.8, delta_v=0.0075,
    delta_s=0.22819,
)  # fmt: skip

# SIS with an incidence that rises with I: endemic states obey beta*(1 + k*i)*(1 - i) = g, i = I/N.
SIS = "S' = -f + g*I; I' = f - g*I; f = beta*S*I/N*(1 + k*I/N)"


def sis(k, size=1.0, rate=1.0):
    return bk.Model(SIS, dict(beta=3 * rate, g=2 * rate, k=k, N=size), dict(S=size, I=0))


# The ecstasy values come from 40-digit Newton iteration on the equations.
@pytest.mark.parametrize(
    ("changes", "name", "infected", "value", "a", "b", "direction"),
    [
        ({}, "phi", "z", 2.414, 212.998, 0.0140845, "backward"),
        ({}, "phi", "zw", 2.414, 212.998, 0.0140845, "backward"),
        ({}, "eps", "z", 0.039987551867, 0.292323, 30.1719, "backward"),
        ({}, "eps", "yzw", 0.039, -0.014, 1, "forward"),
        ({}, "delta_s", "z", 0.031112448133, -0.14087, -30.1719, "forward"),
        (SECTION_3_3, "phi", "z", 0.14045442177, 11.2482, 0.202201, "backward"),
        (SECTION_3_3, "eps", "z", 0.25249167598, 4.90518, 2.94630, "backward"),
        (SECTION_3_3, "eps", "yzw", 0.24559, -0.0348, 1, "forward"),
    ],
)
def test_ecstasy_coefficients(changes, name, infected, value, a, b, direction):
    result = bk.epi.threshold(ecstasy.replace(changes), name, list(infected))
    assert result.value == pytest.approx(value, rel=1e-10)
    assert (result.a, result.b) == pytest.approx((a, b), rel=1e-5)
    assert result.direction == direction


@pytest.mark.parametrize(
    ("changes", "name", "fold", "r0"),
    [
        ({}, "phi", 0.036318677676, 0.01504501975),
        (SECTION_3_3, "phi", 0.032159817115, 0.22896977333),
        ({}, "eps", 0.02161074694, math.nan),  # the ecstasy-free state is negative there
        ({}, "mu", 0.015018603617, math.nan),
    ],
)
def test_ecstasy_folds(changes, name, fold, r0):
    result = bk.epi.threshold(ecstasy.replace(changes), name, ["z"])
    assert result.fold[name] == pytest.approx(fold, rel=1e-9)
    assert result.fold_r0 == pytest.approx(r0, rel=1e-9, nan_ok=True)
    assert "persist to the fold" in repr(result)


@pytest.mark.parametrize(("size", "rate"), [(1, 1), (3e8, 1e-7), (1e-6, 1e5)])
@pytest.mark.parametrize("k", [3, 1000])
def test_backward_in_any_units(k, size, rate):
    lowest = 4 * k / (1 + k) ** 2
    result = bk.epi.threshold(sis(k, size, rate), "beta", "I")
    assert result.value == pytest.approx(2 * rate, rel=1e-13)
    assert (result.a, result.b) == pytest.approx((4 * rate * (k - 1) / size, 1), rel=1e-11)
    assert result.fold_r0 == pytest.approx(lowest, rel=1e-9)
    assert result.fold["I"] == pytest.approx(size * (k - 1) / (2 * k), rel=1e-7)

    by_recovery = bk.epi.threshold(sis(k, size, rate), "g", "I")
    assert (by_recovery.direction, by_recovery.b) == ("backward", pytest.approx(-1))
    assert by_recovery.fold["g"] == pytest.approx(3 * rate / lowest, rel=1e-9)


def test_forward_and_degenerate():
    forward = bk.epi.threshold(sis(0.5), "beta", "I")
    assert (forward.direction, forward.fold, forward.fold_r0) == ("forward", None, None)
    assert forward.branch.at(beta=3.2)[0]["I"] == pytest.approx(0.5)
    assert bk.epi.threshold(sis(1), "beta", "I").direction == "degenerate"


def test_a_fold_outside_the_range_is_not_reported():
    result = bk.epi.threshold(sis(3), {"beta": (1.8, 5)}, "I")
    assert result.direction == "backward" and result.fold is None
    assert "to beta = 1.8" in repr(result)


def test_a_closed_epidemic_has_a_threshold_but_no_endemic_branch():
    flows = [("S", "I", "beta*S*I/N"), ("I", "R", "g*I")]
    model = bk.Model.from_flows(flows, dict(beta=3, g=2, N=100), dict(S=99, I=1))
    result = bk.epi.threshold(model, "beta", "I")
    assert (result.value, result.direction) == (pytest.approx(2), "degenerate")
    with pytest.raises(bk.ModelError, match="not isolated"):
        _ = result.branch


def test_a_tally_of_cases_does_not_hide_the_direction():
    model = bk.Model(SIS + "; cases' = f", sis(3).params, sis(3).init)
    result = bk.epi.threshold(model, "beta", "I")
    assert (result.direction, result.a) == ("backward", pytest.approx(8))
    assert result.fold["beta"] == pytest.approx(bk.epi.threshold(sis(3), "beta", "I").fold["beta"])


@pytest.mark.parametrize("coverage", [0, 0.5, 0.99])
def test_the_critical_vaccination_coverage(coverage):
    model = bk.Model(
        "S' = mu*(1 - p) - beta*S*I - mu*S; I' = beta*S*I - (g + mu)*I",
        dict(mu=0.02, beta=500, g=49.98, p=coverage),
    )
    result = bk.epi.threshold(model, "p", "I")
    assert (result.value, result.b, result.a) == pytest.approx((0.9, -500, -2 * 500 * 50 / 0.02))


def test_crack_sentences():
    result = bk.epi.threshold(jail.replace(gamma_m=0.1), "rho_m", ["Y", "Z"])
    assert (1 / result.value, result.direction) == (pytest.approx(158.16650581937), "forward")
    with pytest.raises(bk.ConvergenceError, match=r"does not cross 1 .* \(R0 = 1.18921\)"):
        bk.epi.threshold(jail, "rho_m", ["Y", "Z"])


def test_a_branch_is_plotted_against_r0():
    model = sis(3)
    r0, branch = bk.epi.r0(model, "I"), bk.epi.threshold(model, "beta", "I").branch
    assert r0.along(branch) == pytest.approx(branch["beta"] / 2)
    assert branch[r0.text] == pytest.approx(branch["beta"] / 2)
    ax = branch.plot(r0, "I", ax=Figure().subplots())
    assert ax.dataLim.x0 == pytest.approx(0.75)


@pytest.mark.parametrize("p", ["bta", "I", {"beta": (1, 1)}, {"beta": 3}, 4, {}])
def test_bad_parameters(p):
    with pytest.raises(bk.ArgumentError, match=r"parameter|range"):
        bk.epi.threshold(sis(3), p, "I")
