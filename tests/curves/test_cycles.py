"""Branches of cycles, against closed forms and shooting."""

import math

import numpy as np
import pytest
from independent import Flow, shot_bifurcation, state_of
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bifkit as bk
from benchmarks import problems
from bifkit import Model, continue_cycles, continue_equilibria
from bifkit.continuation.driver import place, run_method
from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.schemes import STAGES
from bifkit.models import lmhq


def ring(growth, more="", **params):
    """Return a model in which r' = r * growth(r2) and the angle grows at the rate 1."""
    text = f"r2 = x^2 + y^2; m = {growth}; x' = m*x - y; y' = x + m*y\n{more}"
    model = Model(text, params)
    return model.replace(dict.fromkeys(model.states, 0))


def born(model, **ranges):
    return continue_cycles(continue_equilibria(model, ranges).point("H1"), ranges)


def kinds(branch):
    return [point.kind for point in branch.special()]


def test_cycles_of_the_hopf_normal_form():
    cycles = born(ring("a - r2", a=-1), a=(-1, 2))
    assert kinds(cycles) == [] and cycles.stable[1:].all()
    assert_allclose(cycles["period"], 2 * math.pi, rtol=1e-10)
    assert_allclose(cycles.max("x") ** 2, cycles["a"], atol=1e-7)
    assert_allclose(cycles.min("x + y"), -cycles.max("x") * 2**0.5, atol=1e-7)
    assert_allclose(cycles.at(a=0.5)[0].multipliers, [math.exp(-2 * math.pi)], rtol=1e-8)


def test_a_fold_of_cycles_and_an_end_at_another_hopf_point():
    fold = born(ring("a + r2 - r2^2", a=-1), a=(-1, 1)).point("LPC")
    assert abs(fold["a"] + 0.25) <= 10 * fold.error < 1e-7
    bubble = born(ring("1 - a^2 - r2", a=-2), a=(-2, 2))
    assert kinds(bubble) == [] and "Hopf" in bubble.stop_reasons[1]
    assert_allclose(bubble["a"][[0, -1]], [-1, 1], rtol=1e-10)


def test_many_short_extensions_still_end_at_the_hopf_point():
    cycles = continue_cycles(
        bk.simulate(ring("a - r2", a=1).replace(x=1), 50), {"a": (-1, 2)}, max_points=3
    )
    for _ in range(40):
        cycles = cycles.extend()
    assert kinds(cycles) == []
    assert_allclose(cycles["a"][[0, -1]], [0, 2], atol=1e-10)


def test_cycles_on_an_invariant_boundary_and_their_transcritical_point():
    model = ring("a - r2", "z' = z*(r2 - 1 - z)", a=-1).replace(z=1e-200)
    point = born(model, a=(-1, 2)).point("BPC")
    crossing = continue_cycles(point, {"a": (0.5, 2)}).point("BPC")
    assert abs(crossing["a"] - 1) <= 10 * crossing.error < 1e-6


def test_an_isola_of_cycles_from_a_simulation():
    model = ring("1 - a^2 - (r2 - 2)^2", a=0).replace(x=2)
    isola = continue_cycles(bk.simulate(model, 100), {"a": (-2, 2)})
    assert "closed" in isola.stop_reasons[0]
    assert_allclose(sorted(point["a"] for point in isola.special("LPC")), [-1, 1], rtol=1e-8)


def test_the_collocation_converges_at_twice_its_number_of_stages():
    # The angle grows at the rate 1 - x/2 on the unit circle, so the period is 2 pi / sqrt(3/4).
    text = "m = a - x^2 - y^2; w = 1 - x/2; x' = m*x - w*y; y' = w*x + m*y"
    point = born(Model(text, dict(a=-1), dict(x=0, y=0)), a=(-1, 1))[-1]
    problem, rough = point._site.problem, point._site.orbit()

    def error(intervals):
        orbit = Orbit.sampled(rough.period, np.linspace(0, 1, intervals + 1), rough.states_at)
        x = problem.unknowns(point._site.p, orbit.pack())
        curve = problem.new_curve(x)
        curve.collocation.is_map = True  # which keeps `place` from choosing a mesh
        place(curve, x, np.eye(1, len(x))[0])
        curve.collocation.is_map, curve.newton.borders[0, 0] = False, 1.0
        for _ in range(6):
            assert run_method(curve.methods.solve, curve)
            curve.x[:] += curve.newton.solutions[0]
        return abs(curve.x[1] * 0.75**0.5 / (2 * math.pi) - 1)

    assert math.log2(error(6) / error(12)) == pytest.approx(2 * STAGES, abs=0.7)


def test_multipliers_that_span_twenty_decades():
    # The linear part is triangular before the states are mixed, so its rates are the exponents.
    more = "u = p + q; v = q - x; du = 3.6*u + v*y; dv = -3.8*v\n"
    more += "q' = dv + m*x - y; p' = du - (dv + m*x - y)"
    [cycle] = born(ring("a - r2", more, a=-1), a=(-1, 1)).at(a=0.5)
    assert_allclose(cycle.multipliers, np.exp(2 * math.pi * np.array([3.6, -1, -3.8])), rtol=1e-6)


@pytest.mark.parametrize(("sign", "variety"), [(-1, "supercritical"), (1, "subcritical")])
def test_a_torus_bifurcation_and_its_coefficient(sign, variety):
    more = f"g = r2 - 1 + {sign}*(u^2 + v^2); u' = g*u - 0.3*v; v' = 0.3*u + g*v"
    cycles = born(ring("a - r2", more, a=-1), a=(-1, 2))
    assert kinds(cycles) == ["NS"]
    point = cycles.point("NS")
    assert abs(point["a"] - 1) <= 10 * point.error < 1e-7
    # With u + i v = z sqrt(2 / T), which makes the integral of the eigenfunction's square 1.
    expected = {"angle": 0.6 * math.pi, "d": sign / math.pi, "type": variety}
    assert point.normal_form == pytest.approx(expected)


def test_a_neutral_saddle_cycle_is_no_torus_bifurcation():
    assert kinds(born(ring("a - r2", "u' = u", a=-1), a=(-1, 2))) == []


def test_switching_at_a_branch_point_of_cycles():
    cycles = born(ring("a - r2", "u' = u*(r2 - 1 - u^2)", a=-1), a=(-1, 2))
    point = cycles.point("BPC")
    assert point["a"] == pytest.approx(1, rel=1e-8) and point.normal_form["type"] == "pitchfork"
    crossing = continue_cycles(point, {"a": (-1, 2)})
    assert_allclose(crossing["u^2"], crossing["a"] - 1, atol=1e-7)
    assert kinds(crossing) == ["BPC"] and np.ptp(crossing["u"]) == pytest.approx(2)


def test_the_doubled_cycle_grows_as_the_flip_coefficient_says():
    flip = born(problems.adaptive_control, alpha=(0.2, 2)).point("PD")
    [doubled] = continue_cycles(flip, {"alpha": (0.6, 0.7)}).at(alpha=flip["alpha"] - 1e-5)
    assert doubled.stable and doubled.period == pytest.approx(2 * flip.period, rel=1e-4)
    # On xi' = beta xi + c xi^3 the doubled cycle has xi^2 = -beta / c and the exponent -2 beta.
    flow, times = Flow(doubled.model), np.linspace(0, doubled.period, 2000, endpoint=False)
    first, second = np.split(flow.run(state_of(doubled), doubled.period, t_eval=times).y, 2, axis=1)
    square = ((first - second) ** 2).sum(axis=0).mean() / 4 * flip.period
    monodromy = flow.shoot(state_of(doubled), doubled.period)[1]
    beta = -math.log(np.sort(np.linalg.eigvals(monodromy).real)[1]) / (2 * doubled.period)
    assert flip.normal_form["c"] == pytest.approx(-beta / square, rel=2e-3)


def test_each_fold_towards_a_shilnikov_orbit_has_its_flip():
    # The large multiplier swings from far above 1 to far below -1 at each turn.
    text = "x' = al*(y - x^3/16 + x/6); y' = x - y + z; z' = -14*y"
    first = born(Model(text, dict(al=5), dict(x=1.6, y=0, z=-1.6)), al=(1, 11)).point("PD")
    doubled = continue_cycles(first, {"al": (1, 11)})
    found = kinds(doubled)[1:]
    assert len(found) >= 12
    assert all({*pair} == {"LPC", "PD"} for pair in zip(found[::2], found[1::2]))
    assert max(point.error for point in doubled.special()) < 1e-6
    fold = doubled.point("LPC1")
    assert fold["al"] == pytest.approx(shot_bifurcation(fold)[0], rel=1e-7)


def test_noise_in_the_multipliers_is_marked_and_not_reported():
    text = """new = b*S*I^2/(1 + I^2)
    S' = 0.01 - new - 0.01*S + 0.05*R; I' = new - 1.01*I; R' = I - 0.06*R"""
    model = Model(text, dict(b=400), dict(S=0.05, I=0.05, R=0.9), domain="nonnegative")
    cycles = born(model, b=(10, 400))
    # S + I + R = 1 attracts, so the cycles are planar and cannot double.
    assert "PD" not in kinds(cycles) and "period grows" in cycles.stop_reasons[1]


def test_the_undamped_van_der_pol_oscillator_has_no_fold():
    cycles = born(Model("x' = y; y' = mu*(1 - x^2)*y - x", dict(mu=1)), mu=(-1, 5))
    assert kinds(cycles) == [] and "degenerate" in cycles.stop_reasons[1]


def test_a_stiff_relaxation_cycle():
    model = Model("x' = y; y' = mu*(1 - x^2)*y - x", dict(mu=1), dict(x=2, y=0))
    last = continue_cycles(bk.simulate(model, 100), {"mu": (1, 100)})[-1]

    def peak(t, u):
        return u[1]

    peak.direction = -1
    run = Flow(last.model).run([2, 0], 400, method="LSODA", events=peak, rtol=1e-11, atol=1e-13)
    assert last.stable and last.period == pytest.approx(np.diff(run.t_events[0])[-1], rel=1e-8)


def test_a_long_canard_is_no_homoclinic_orbit():
    cycles = born(problems.fitzhugh_nagumo.replace(eps=0.005), I=(-2.1, 5.1))
    assert kinds(cycles) == ["LPC", "LPC"]
    assert_allclose(cycles["I"][-1], -cycles["I"][0], rtol=1e-9)  # the model is odd


def test_a_trajectory_gives_the_least_period():
    model = problems.adaptive_control.replace(alpha=0.6, x=0.3)
    doubled = continue_cycles(bk.simulate(model, 3000), {"alpha": (0.59, 0.61)})
    assert_allclose(doubled["period"], 12.73, rtol=1e-3)  # it is 12.728 and 12.734 at its two flips


@pytest.mark.parametrize(
    ("h", "words"), [(0.07, "equilibrium"), (0.0087, "torus"), (0.005, "chaotic")]
)
def test_a_start_that_is_no_cycle_is_named(h, words):
    with pytest.raises(bk.ArgumentError, match=words):
        continue_cycles(bk.simulate(lmhq.replace(h=h), 6000), {"h": (0.003, 0.07)})


def test_no_cycle_starts_at_an_ordinary_equilibrium():
    with pytest.raises(bk.ArgumentError, match="an equilibrium"):
        continue_cycles(continue_equilibria(lmhq, {"h": (0.02, 0.07)})[0], {"h": (0.02, 0.07)})


def test_a_stall_beside_a_homoclinic_orbit_is_called_that():
    cycles = born(problems.circuit, nu=(-0.9, -0.4))
    assert "period grows" in cycles.stop_reasons[1]
    # By the symmetry, each fold has a branch point beside it.
    assert kinds(cycles).count("LPC") == kinds(cycles).count("BPC") >= 6


def test_a_fold_among_a_few_unreliable_points_is_found_on_a_finer_mesh():
    mitosis = bk.Model(  # Goldbeter's cascade, whose switches sharpen quickly along the branch
        """
        C' = vi - 0.25*X*C/(0.02 + C) - 0.01*C
        M' = 3*C/(0.5 + C)*(1 - M)/(K + 1 - M) - 1.5*M/(K + M)
        X' = M*(1 - X)/(K + 1 - X) - 0.5*X/(K + X)
        """,
        params=dict(vi=0.025, K=0.005),
        domain={"C": (0, None), "M": (0, 1), "X": (0, 1)},
    )
    diagram = bk.diagram(mitosis, {"vi": (0.001, 0.3)})
    assert len(diagram.special("LPC")) == 2 and not diagram.unfinished
    fold = min(diagram.special("LPC"), key=lambda point: point["vi"])
    model, start = fold.model, list(fold.model.init.values())

    def with_variations(t, y):
        return np.append(model.rhs(t, y[:3]), model.jacobian(t, y[:3]) @ y[3:].reshape(3, 3))

    first = np.append(start, np.eye(3))
    end = solve_ivp(with_variations, (0, fold.period), first, "DOP853", rtol=1e-11, atol=1e-13).y
    assert end[:3, -1] == pytest.approx(start, rel=1e-6)
    assert np.trace(end[3:, -1].reshape(3, 3)) == pytest.approx(2, abs=1e-5)  # 1, 1 and almost 0


def test_doubled_cycles_do_not_run_on_past_the_flip_at_which_they_end():
    text = """x' = b*y + h + z*(x - a*y)/2; y' = -b*x + z*(a*x + y)/2
              z' = -2*d*z - (2*c*z + 1)*(x^2 + y^2 - 1)"""
    laser = bk.Model(text, dict(a=2.55, b=0.675, c=0.046, d=0.09, h=0.51))
    found = bk.diagram(laser, {"h": (0.02, 1)})
    (single,) = (point for point in found.at(h=0.7745) if point.period and point.stable)
    run = bk.simulate(single.model, single.period / 2)
    assert abs(run["x"][-1] - run["x"][0]) > 0.01
