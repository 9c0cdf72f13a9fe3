"""The problems of the literature, with no numerical option set. See docs/validation.md."""

import numpy as np
import pytest
from independent import Flow, shot_bifurcation, state_of
from scipy.optimize import fsolve

import bifkit as bk
from benchmarks import problems, validation
from benchmarks.published import CASES, branch

cases = pytest.mark.parametrize("name", CASES)


@cases
def test_no_point_is_missed_or_invented(name):
    assert not validation.surplus(name)


@cases
def test_values_agree(name):
    pairs = validation.matched(name)
    assert len(pairs) == len(validation.published(name))
    wrong = [(v, v.of(p)) for _, values, p in pairs for v in values if not v.agrees(p)]
    assert not wrong


@cases
def test_errors_are_honest_and_small(name):
    width = max(high - low for low, high in branch(name).ranges.values())
    for kind, values, point in validation.matched(name):
        assert kind == "end" or 0 < point.error < 1e-6 * width
        for value in values:
            if value.name in point.free and value.source in ("exact", "Newton"):
                assert abs(value.of(point) - float(value.text)) <= 10 * point.error + value.rounding


@cases
def test_no_branch_is_left_unfinished(name):
    assert not any("No further" in text or "limit" in text for text in branch(name).stop_reasons)


def test_the_table_in_the_docs_lists_every_value():
    page = validation.PAGE.read_text(encoding="utf-8")
    for name in CASES:
        for kind, values in validation.published(name):
            assert all(f"| {v.source} | {v.text} |" in page for v in values), (name, kind)
    assert "| NO |" not in page


def test_the_period_at_the_last_fold_of_the_reaction():
    # AUTO prints 6.52551: at a fold, a small error in the parameter is a large one in the period.
    point = branch("A → B → C, second cycles").point("LPC1")
    value, period = shot_bifurcation(point)
    assert abs(point["D"] - value) <= 10 * point.error + 1e-11
    assert point.period == pytest.approx(period, rel=1e-7)


def test_the_hopf_point_beside_the_fold_of_the_hospital_model():
    flow = Flow(problems.hospital_beds, "b")

    def routh_hurwitz(x):
        _, a1, a2, a3 = np.poly(flow.jacobian(0, x[:3], x[3]))
        return [*flow.rate(0, x[:3], x[3]), 1e3 * (a1 * a2 - a3)]

    expected = fsolve(routh_hurwitz, [198.04, 0.0172, 1.77, 0.0334], xtol=1e-12)
    first, second = branch("hospital beds").special("H")
    assert first["b"] < 0.03 and second["b"] == pytest.approx(expected[3], rel=1e-9)


@pytest.mark.parametrize("name", ["circuit, asymmetric cycles", "circuit with eps = 0.001, cycles"])
def test_the_torus_of_the_circuit_is_subcritical(name):
    # MatCont's manual gives these two opposite signs. At the point, only the cubic term acts.
    point = branch(name).special("NS")[0]
    flow, state = Flow(point.model), state_of(point)
    normal = np.array(flow.rate(0, state))

    def section(t, u):
        return (u - state) @ normal

    section.direction = 1
    run = flow.run(state + 2e-3, 400 * point.period, events=section, rtol=1e-10)
    distances = np.linalg.norm(run.y_events[0] - state, axis=1)
    assert distances[-60:].max() > 1.003 * distances[5:65].max()
    assert point.normal_form["type"] == "subcritical"


def test_the_reactors_fold_curve_is_closed_and_turns_at_its_branch_points():
    curve = branch("scalar reactor, fold curve")
    assert "closed" in curve.stop_reasons[0]
    slope = "-x + (10 - 9*b)/(1 + lam*(10 - 9*b)*exp(-3*x/(1 + x)))^2"  # of the rate, by lam
    found = sorted((point["lam"], point["b"]) for point in curve.at({slope: 0}))
    np.testing.assert_allclose(found, [(0.581081, -4.709219), (1.772454, -0.127542)], rtol=1e-5)


def test_the_repressilators_equilibrium_and_hopf_curve():
    [rest] = branch("repressilator").at(v=10)
    assert rest["X"] == pytest.approx(27.58828508, rel=1e-9) and not rest.stable
    ranges = {"v": (0.1, 20), "d": (0.01, 0.2)}
    curve = bk.continue_bifurcation(branch("repressilator").point("H1"), ranges)
    np.testing.assert_allclose(curve["v"], 3 * 2 ** (1 / 3) * curve["d"] * 20, rtol=1e-8)


def test_competitive_binding_keeps_its_three_totals():
    [rest] = bk.continue_equilibria(problems.binding, {"k1": (0.01, 0.1)}).at(k1=5.70528212e-2)
    found = [rest[name] for name in ("I", "XI", "YI")]
    np.testing.assert_allclose(found, [140.00222084, 29.99888656, 29.99889260], rtol=1e-9)


def test_the_spectrum_of_the_model_with_two_totals():
    eigenvalues = branch("two totals").point("H1").eigenvalues
    np.testing.assert_allclose(eigenvalues[2:], [-0.02145165, -2.651944e9], rtol=1e-6)


def test_fitzhugh_nagumo_from_one_hopf_point_to_the_other():
    first, second = branch("FitzHugh-Nagumo").special("H")
    cycles = bk.continue_cycles(first, {"I": (-2.1, 5.1)})
    assert cycles[-1]["I"] == pytest.approx(second["I"], abs=1e-9)
    left, right = cycles.special()
    assert (left.kind, right.kind) == ("LPC", "LPC")
    assert left["I"] == pytest.approx(-right["I"], abs=1e-9)  # the model is odd
    assert cycles.at(I=0)[0].stable
    # Shooting cannot follow a canard, but the large cycle must vanish at its fold.
    flow = Flow(problems.fitzhugh_nagumo, "I")
    runs = (flow.run([2, 0], 2000, left["I"] + shift) for shift in (-1e-8, 1e-8))
    assert [np.ptp(run.y[0, run.t > 1900]) > 1 for run in runs] == [False, True]


@pytest.mark.parametrize(
    ("name", "words"),
    [("Lorenz, cycles", "x = 0, y = 0, z = 0"), ("Morris-Lecar, cycles", "v = -0.")],
)
def test_an_unbounded_period_names_the_equilibrium(name, words):
    assert "period grows" in branch(name).stop_reasons[1]
    assert words in branch(name).stop_reasons[1]
