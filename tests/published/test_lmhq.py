"""The LMHQ model's equilibria, cycles and bifurcations, with no numerical option set.

``lmhq_reference.json`` holds the expected values. Those of equilibria come from Newton's method at
40 digits on the Routh-Hurwitz conditions. Those of cycles come from AUTO-07p, solved again by
single shooting; the multipliers are good to about 1e-7, absolutely. An entry names its branch, and
either the `kind` of a special point or the parameter `at` whose value it lies. `digits` are the
significant digits to be trusted in its parameters. A cycle's `state` is one point of the orbit.
"""

import json
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import bifkit as bk
from bifkit import continue_bifurcation as curve
from bifkit import continue_cycles as cycles
from bifkit import continue_equilibria as equilibria
from bifkit.models import lmhq

REFERENCE = json.loads(Path(__file__).with_name("lmhq_reference.json").read_text())

H, B, DELTA = {"h": (0.001, 0.07)}, {"b": (0.04, 0.3)}, {"delta": (0.02, 0.25)}
WINDOW = {"b": (0.7, 0.81)}
HB, SD = {"h": (1e-4, 0.012), "b": (0.04, 1)}, {"s": (3.5, 8), **DELTA}
HIDDEN = lmhq.replace(h=0.007, s=5.5)

ROUTES = {
    "hb equilibria": lambda: equilibria(lmhq, H),
    "hb cycles": lambda: cycles(first("hb equilibria", "H"), H),
    "hb H": lambda: curve(first("hb equilibria", "H"), HB),
    "hb NS": lambda: curve(first("hb cycles", "NS"), HB),
    "hb PD": lambda: curve(first("hb cycles", "PD"), HB | {"h": (5e-4, 0.012)}),  # as far as AUTO
    "cycles at h=0.001": lambda: cycles(branch("hb H").at(h=0.001)[0], B),
    "cycles at h=0.002": lambda: cycles(branch("hb H").at(h=0.002)[0], B),
    "cycles at h=0.003": lambda: cycles(branch("hb H").at(h=0.003)[0], B),
    "hb T": lambda: curve(first("cycles at h=0.002", "LPC"), HB),
    "bursts": lambda: cycles(bk.simulate(lmhq.replace(h=0.003, b=0.76), 3000), WINDOW),
    "bursts x2": lambda: cycles(first("bursts", "PD"), WINDOW),
    "bursts x4": lambda: cycles(first("bursts x2", "PD"), WINDOW),
    "bursts x8": lambda: cycles(first("bursts x4", "PD"), WINDOW),
    "hb BS": lambda: curve(first("bursts", "LPC"), HB),
    "hb burst flip": lambda: curve(first("bursts", "PD"), HB),
    "sd equilibria": lambda: equilibria(HIDDEN, DELTA),
    "sd cycles": lambda: cycles(first("sd equilibria", "H"), DELTA),
    "sd cycles x2": lambda: cycles(first("sd cycles", "PD"), DELTA),
    "sd cycles x4": lambda: cycles(first("sd cycles x2", "PD"), DELTA),
    "sd cycles x8": lambda: cycles(first("sd cycles x4", "PD"), DELTA),
    "sd H": lambda: curve(first("sd equilibria", "H"), {"s": (3.4, 13), "delta": (0.01, 1)}),
    "sd NS": lambda: curve(first("sd cycles", "NS"), SD),
    "sd f1": lambda: curve(first("sd cycles", "PD"), SD),
    "sd f2": lambda: curve(first("sd cycles x2", "PD"), SD),
    "sd f3": lambda: curve(first("sd cycles x4", "PD"), SD),
    "isola": lambda: cycles(bk.simulate(HIDDEN.replace(delta=0.161), 3000), DELTA),
    "sd isola fold": lambda: curve(first("isola", "LPC"), SD),
    "cycles at delta=0.5": lambda: cycles(branch("sd H").at(delta=0.5)[0], {"s": (3.4, 4)}),
    "sd T": lambda: curve(first("cycles at delta=0.5", "LPC"), {"s": (3.4, 4), "delta": (0.25, 1)}),
}

# Points that the reference does not locate but implies, by its multipliers on either side.
IMPLIED = {
    "cycles at h=0.001": ["PD"],  # the pair inside the circle at b = 0.09; -9.46 at b = 0.4
    "isola": ["PD"],  # a multiplier that passes -1 on a closed branch must pass it again
    "sd isola fold": ["R1"],  # the second multiplier is 0.749 at s = 5.5 and 6.53 at s = 6
    "cycles at delta=0.5": ["LPC", "LPC"],  # the two crossings of "sd T"
    "hb NS": ["R2"],  # listed with the flip curve on which it ends
    "sd NS": ["R2"],
}


@cache
def branch(name):
    return ROUTES[name]()


def first(name, kind):
    return branch(name).special(kind)[0]


@cache
def located(name):
    """Return our point for an entry of the reference."""
    entry = REFERENCE[name]
    along, params = branch(entry["branch"]), entry["params"]
    if "kind" in entry:
        found = along.special(entry["kind"])
    else:
        found = along.at({entry["at"]: params[entry["at"]]})
    assert found, f"{entry['branch']} has no such point"
    wanted = params | {key: entry[key] for key in ["period"] if key in entry}
    return min(found, key=lambda p: sum(abs(p[key] / value - 1) for key, value in wanted.items()))


def entries(*keys, without=""):
    """Run a test on each entry that has all these keys."""
    names = [n for n, e in REFERENCE.items() if set(keys) <= set(e) and without not in e]
    return pytest.mark.parametrize("name", names)


def in_order(numbers):
    return sorted(numbers, key=lambda z: (round(z.real, 4), round(z.imag, 4), z.real))


def from_pairs(pairs):
    return in_order(complex(*pair) for pair in pairs)


@entries(without="period")
def test_equilibria(name):
    entry, point = REFERENCE[name], located(name)
    assert_allclose([point[p] for p in entry["params"]], [*entry["params"].values()], rtol=1e-9)
    assert_allclose([point[state] for state in lmhq.states], entry["state"], rtol=1e-9)
    if "eigenvalues" in entry:
        assert_allclose(in_order(point.eigenvalues), from_pairs(entry["eigenvalues"]), rtol=1e-9)


@entries("l1")
def test_hopf_coefficients(name):
    entry, form = REFERENCE[name], located(name).normal_form
    assert form["omega"] == pytest.approx(entry["omega"], rel=1e-9)
    assert form["l1"] == pytest.approx(entry["l1"], rel=1e-8, abs=1e-12)
    assert entry["l1"] == 0 or form["type"] == "supercritical"


def test_double_hopf_frequencies():
    form = located("sd_HH").normal_form
    frequencies = sorted([form["omega1"], form["omega2"]])
    assert_allclose(frequencies, REFERENCE["sd_HH"]["omegas"], rtol=1e-9)


@entries("period")
def test_cycle_parameters_and_period(name):
    entry, point = REFERENCE[name], located(name)
    assert_allclose([point[p] for p in entry["params"]], [*entry["params"].values()], rtol=1e-6)
    assert point.period == pytest.approx(entry["period"], rel=1e-6)


@entries("multipliers")
def test_multipliers(name):
    entry, point = REFERENCE[name], located(name)
    ours, expected = in_order(point.multipliers), from_pairs(entry["multipliers"])
    if entry.get("kind") == "R2":
        # A double multiplier moves with the square root of an error; their polynomial does not.
        ours, expected = np.poly(ours), np.poly(expected)
    assert_allclose(ours, expected, rtol=1e-6, atol=1e-7)
    if "angle" in entry:
        assert point.normal_form["angle"] == pytest.approx(entry["angle"], rel=1e-6)


@entries("period", "state")
def test_orbit_passes_through_the_reference_state(name):
    state, point = np.array(REFERENCE[name]["state"]), located(name)
    orbit = point.orbit

    def gap(time):
        return orbit(time % point.period) / state - 1

    times = np.linspace(0, point.period, 20_000)
    nearest = times[np.abs(gap(times)).max(axis=1).argmin()]
    best = least_squares(lambda shift: gap(nearest + shift[0]), [0.0], gtol=None, xtol=1e-12)
    assert np.abs(best.fun).max() < 1e-6


@entries("turns")
def test_turning_points(name):
    entry = REFERENCE[name]
    along, turns, at = branch(entry["branch"]), entry["turns"], entry["at"]
    middle = located(name)[turns]
    left, right = (
        min((p[turns] - middle for p in along.at({at: entry["params"][at] * factor})), key=abs)
        for factor in (0.999, 1.001)
    )
    assert left == pytest.approx(right, rel=0.02, abs=0)


@entries("max_L")
def test_cycles_coexist_with_a_stable_equilibrium(name):
    entry, point = REFERENCE[name], located(name)
    assert float(f"{point.max('L'):.4g}") == entry["max_L"]
    assert point.stable == ("unstable" not in name)
    [rest] = bk.find_equilibria(lmhq.replace(entry["params"]))
    assert rest.eigenvalues[0].real == pytest.approx(entry["equilibrium_rate"], abs=5e-7)


@pytest.mark.parametrize("name", [name for name in ROUTES if name != "sd f3"])
def test_no_other_special_points(name):
    listed = [e["kind"] for e in REFERENCE.values() if e["branch"] == name and "kind" in e]
    # AUTO does not look for CH and GPD points; the next test does.
    found = [point.kind for point in branch(name).special() if point.kind not in ("CH", "GPD")]
    assert sorted(found) == sorted(listed + IMPLIED.get(name, []))


@pytest.mark.parametrize("name", ["hb NS", "hb PD", "hb burst flip", "sd NS", "sd f1", "sd f2"])
def test_criticality_changes_at_ch_and_gpd_points_only(name):
    # The coefficient has a pole at a resonance, so its sign may change there too.
    points = list(branch(name))
    ordinary = [index for index, point in enumerate(points) if not point.kind]
    for left, right in pairwise(ordinary):
        between = {point.kind for point in points[left + 1 : right]}
        if between <= {"CH", "GPD"}:
            changes = points[left].normal_form["type"] != points[right].normal_form["type"]
            assert changes == bool(between), points[left]


def test_upper_torus_curve_is_subcritical_where_simulation_finds_no_torus():
    # A scan of Lyapunov exponents finds tori beside the first three points, none beside the last.
    names = ["s5.5_cycle_NS1", "sd_NS_at_s5.3", "sd_NS_at_s5.3_2", "s5.5_cycle_NS2"]
    types = [located(name).normal_form["type"] for name in names]
    assert types == ["supercritical"] * 3 + ["subcritical"]
    [change] = branch("sd NS").special("CH")
    assert 5.3 < change["s"] < 5.5


@entries("kind")
def test_error_covers_the_true_error(name):
    entry, point = REFERENCE[name], located(name)
    for parameter in point.free:
        expected = entry["params"][parameter]
        last_digit = 10 ** (np.floor(np.log10(expected)) + 1 - entry["digits"])
        assert abs(point[parameter] - expected) <= 10 * point.error + last_digit


@pytest.mark.parametrize("name", ROUTES)
def test_errors_are_a_millionth_of_the_range(name):
    # `error` is the larger of two absolute errors, so it has the units of the wider range.
    width = max(high - low for low, high in branch(name).ranges.values())
    errors = {point.label: point.error for point in branch(name).special()}
    assert all(0 < error < 1e-6 * width for error in errors.values()), errors


@pytest.mark.parametrize("name", ROUTES)
def test_branches_end_for_the_right_reason(name):
    words = {
        "hb cycles": ["Hopf", "range"],
        "sd cycles": ["Hopf", "range"],
        "hb NS": ["R2", "range"],
        "sd NS": ["R2", "range"],
        "sd T": ["GH", "range"],
        "isola": ["closed", "closed"],
    }.get(name, ["range", "range"])
    if name.startswith("cycles at"):
        words = ["Hopf", "range"]
    elif " x" in name:
        words = ["doubling", "range" if name.startswith("bursts") else "doubling"]
    one, other = branch(name).stop_reasons
    assert any(a in one and b in other for a, b in (words, words[::-1])), (one, other)


def test_fold_curve_ends_at_the_generalised_hopf_point():
    fold, entry = branch("sd T"), REFERENCE["sd_GH"]
    end = min(fold[0], fold[-1], key=lambda point: point.max("L") - point.min("L"))
    assert_allclose([end[p] for p in fold.free], [entry["params"][p] for p in fold.free], rtol=1e-8)


def test_isola_is_one_lap():
    isola = branch("isola")
    assert isola["delta"][0] == pytest.approx(isola["delta"][-1], rel=1e-6)
    assert [len(isola.at(delta=delta)) for delta in (0.11, 0.12, 0.14, 0.16)] == [0, 2, 2, 2]
    assert sorted(point.stable for point in isola.at(delta=0.16)) == [False, True]
