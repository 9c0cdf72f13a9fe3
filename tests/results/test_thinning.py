"""A large result gives a small file, and is whole for its user after loading."""

import json
import pickle
import zipfile
from functools import cache
from math import pi, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.integrate import solve_ivp

import bifkit as bk
from bifkit.continuation.curve import ORIENTATION
from bifkit.curves.following import retracing
from bifkit.results import thinning
from tests.results.test_storage import BRANCHES
from tools.make_fixtures import TWISTED, bautin, forced, made

OREGONATOR = "x' = (x*(1 - x) - f*z*(x - 0.002)/(x + 0.002))/0.02; z' = x - z"
PREY = "x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(x/(1 + x) - 0.2)"
ROSSLER = "x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - c)"
# The cycle of radius sqrt(a) with w = 0 meets those with w^2 = a - 1 in a pitchfork at a = 1.
PITCHFORK = "s = x^2 + y^2; x' = (a - s)*x - y; y' = x + (a - s)*y; w' = w*(s - 1 - w^2)"
CLOSED = "g = a - x^2 - y^2; z' = -x' - y'; x' = g*x - y; y' = x + g*y"
DIAGRAMS = {
    "canard": lambda: (bk.Model(OREGONATOR, dict(f=1), domain="nonnegative"), {"f": (0, 3.5)}),
    "troughs": lambda: (bk.Model(PREY, dict(K=1), domain="nonnegative"), {"K": (0.1, 60)}),
    "doublings": lambda: (bk.Model(ROSSLER, dict(c=2), domain=(-30, 30)), {"c": (0.5, 4)}),
    "pitchfork": lambda: (bk.Model(PITCHFORK, dict(a=0.5)), {"a": (-1, 2)}),
    "conserved": lambda: (bk.Model(CLOSED, dict(a=1), dict(z=5)), {"a": (-1, 2)}),
    "forced": lambda: (forced(TWISTED), {"a": (0.1, 0.6)}),
    "rotations": lambda: (bk.Model("u' = v; v' = I - v/2 - sin(u)", dict(I=1)), {"I": (0, 2)}),
    "map": lambda: (made("model_map"), {"r": (2, 3.56)}),
    "plane": lambda: (bautin(), {"a": (-2, 1), "b": (-1, 2)}),
}


@cache
def diagram(name):
    return bk.diagram(*DIAGRAMS[name]())


@pytest.fixture
def thinned(tmp_path, monkeypatch):
    """Save and load with the fewest orbits that any file has."""

    def copy(result):
        with monkeypatch.context() as patch:
            patch.setattr(thinning, "WHOLE_BYTES", 0)
            patch.setattr(thinning, "BUDGET_BYTES", 0)
            result.save(tmp_path / "thin")
        return bk.load(tmp_path / "thin")

    return copy


def shown(branch):
    points = [
        (
            p.label,
            p.stable,
            p.period,
            p.multipliers,
            p.eigenvalues,
            p.model,
            p.max(p.model.states[0]),
        )
        for p in [*branch[:: len(branch) // 7 + 1], *branch.special()]
    ]
    special = [(repr(point), point.error, point.normal_form) for point in branch.special()]
    states = [branch[name] for name in branch.model.states]
    return branch._columns(), branch.trusted, repr(branch), states, points, special


def cycles_of(result):
    return [branch for branch in result.branches if branch.periodic]


@pytest.mark.parametrize("name", DIAGRAMS)
def test_what_is_shown_keeps_every_bit_and_needs_no_solving(name, thinned, monkeypatch):
    original = diagram(name)
    loaded = thinned(original)
    monkeypatch.setattr(retracing, "_Walk", lambda *_: pytest.fail("an orbit was solved for"))
    assert repr(loaded) == repr(original)
    assert_equal(*([shown(branch) for branch in one.branches] for one in (loaded, original)))
    if name in ("doublings", "conserved", "map"):
        assert_equal(*([x.get_xydata() for x in one.plot().lines] for one in (loaded, original)))


@pytest.mark.parametrize(
    "name", ["troughs", "doublings", "pitchfork", "conserved", "forced", "rotations"]
)
def test_orbits_come_back_in_their_own_phase(name, thinned):
    original = diagram(name)
    for branch, copy in zip(cycles_of(original), cycles_of(thinned(original)), strict=True):
        # Where branches meet, the original is itself only interpolated.
        singular = np.flatnonzero(branch._records.diagnostics[:, ORIENTATION] == 0).tolist()
        for index in {*range(0, len(branch), 9), *branch._kinds, len(branch) - 1} - {*singular}:
            orbit, again = branch[index].orbit, copy[index].orbit
            nodes = orbit.t[::6]
            assert again.t[-1] == orbit.t[-1]
            size = np.abs(orbit(nodes)).max()
            assert_allclose(again(nodes), orbit(nodes), rtol=0, atol=2e-6 * size)


def test_a_canard_is_small_and_its_orbits_solve_the_equations(tmp_path):
    original = diagram("canard")
    original.save(path := tmp_path / "file")
    assert path.stat().st_size < 2e6
    for branch, copy in zip(cycles_of(original), cycles_of(bk.load(path)), strict=True):
        tip = int(branch["period"].argmax())
        for index in {*range(5, len(branch), len(branch) // 9), *range(max(tip - 12, 0), tip + 9)}:
            point = copy[index]
            assert point.orbit.max("x") == pytest.approx(branch[index].max("x"), rel=1e-4)

            def rates(t, u, f=point["f"]):
                x, z = u
                return (x * (1 - x) - f * z * (x - 0.002) / (x + 0.002)) / 0.02, x - z

            nodes = point.orbit.t[::6]
            for span in zip(nodes[:-1:9], nodes[1::9], strict=True):
                step = solve_ivp(rates, span, point.orbit(span[0]), "LSODA", rtol=1e-10, atol=1e-13)
                assert_allclose(step.y[:, -1], point.orbit(span[1]), rtol=1e-5)


def test_a_loaded_branch_is_solved_extended_and_left_at_full_accuracy(thinned, tmp_path):
    branch = thinned(bk.continue_cycles(made("point_hopf"), {"a": (-1, 2)}))
    assert_allclose([point["s"] for point in branch.at(a=-0.16)], [0.2, 0.8], rtol=1e-8)
    assert_allclose(branch.max("a + s - s^2"), 0, atol=1e-6)
    curve = bk.continue_bifurcation(branch.point("LPC1"), {"a": (-2, 0), "b": (1, 2)})
    assert curve.at(b=2)[0]["a"] == pytest.approx(-1, rel=1e-8)
    assert bk.continue_cycles(branch[-1], {"b": (1, 3.5)}).at(b=3.5)[0]["s"] == pytest.approx(
        4, 1e-8
    )

    longer = branch.extend({"a": (-1, 6)})
    assert_equal(longer.max("x")[: len(branch)], branch.max("x"))
    for one in (longer, thinned(longer), pickle.loads(pickle.dumps(longer))):
        assert [point.label for point in one.special()] == ["LPC1"]
        assert_allclose([one.at(a=a)[0]["s"] for a in (0.75, 6)], [1.5, 3], rtol=1e-8)
        assert one.point("LPC1").error < 1e-8
    branch[3].save(tmp_path / "point")
    assert_allclose(bk.load(tmp_path / "point").orbit["a + s - s^2"], 0, atol=1e-6)


def test_new_branches_start_from_singular_points_that_were_solved_again(thinned):
    crossing = thinned(diagram("pitchfork")).special("BPC")[0]
    assert crossing.normal_form == {"type": "pitchfork"}
    assert_allclose(crossing.orbit["abs(s - 1) + abs(w)"], 0, atol=1e-6)
    ends = bk.continue_cycles(crossing, {"a": (0, 5)}).at(a=5)
    assert_allclose(sorted(point["w"] for point in ends), [-2, 2], rtol=1e-8)
    doubled = bk.continue_cycles(thinned(diagram("forced")).special("PD")[0], {"a": (0, 1)})
    birth = thinned(doubled)[0].orbit
    assert_allclose(birth["abs(x - cos(t)) + abs(y)"], 0, atol=1e-6)
    (point,) = doubled.at(a=0.75)
    assert_allclose([point.period, abs(point["x"] - 1)], [4 * pi, sqrt(1 / 2)], rtol=1e-8)


@pytest.mark.parametrize("name", BRANCHES)
def test_every_kind_of_curve_goes_on_after_thinning(name, thinned):
    branch = made(name)
    parameter, (low, high) = list(branch.ranges.items())[-1]
    wider = {parameter: (low - 0.2 * (high - low), high + 0.2 * (high - low))}
    middle = {branch.free[0]: np.mean(branch[branch.free[0]][1:3])}
    results = [
        [point[x] for point in (*one.at(middle), one.extend(wider)[-1]) for x in one.free]
        for one in (branch, thinned(branch))
    ]
    assert_allclose(*results, rtol=1e-8, atol=1e-12)


def test_saving_again_changes_nothing(thinned, tmp_path):
    thinned(diagram("doublings")).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "thin").read_bytes()


def test_a_function_keeps_its_orbits(thinned):
    cycles = bk.continue_cycles(made("point_function"), {"a": (-0.3, 0.1)})
    assert_equal(thinned(cycles)[5].orbit["x"], cycles[5].orbit["x"])


def test_a_file_that_deflates_too_well_still_loads(thinned, tmp_path):
    text = "; ".join(f"x{k}' = -x{k}" for k in range(40))
    branch = bk.continue_equilibria(bk.Model(text, dict(a=0)), {"a": (0, 1)}, max_step=1e-3)
    assert_equal(thinned(branch)["a"], branch["a"])
    with zipfile.ZipFile(tmp_path / "thin") as archive:
        assert json.loads(archive.read("bifkit.json"))["content"]["record"]["dict"]["thinned"]
