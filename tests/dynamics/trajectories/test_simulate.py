"""simulate and Trajectory, against closed forms, published values and scipy."""

import math
import pickle
import signal
import threading

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.special import gammainc

import bifkit as bk
from bifkit.dynamics.integration import integrator
from bifkit.dynamics.integration.run import allow_implicit, new_stepper
from bifkit.dynamics.integration.settle import settle
from bifkit.model.numerics import numerics
from bifkit.models import crack, dealers, lmhq

DECAY = bk.Model("x' = -k*x", dict(k=1), dict(x=1))
CIRCLE = bk.Model("x' = y; y' = -x", init=dict(y=1))  # x = sin t
LOGISTIC_MAP = bk.Model("x[n+1] = r*x*(1 - x)", dict(r=3.2), dict(x=0.1))


def last(text, t_end, init=None, **params):
    run = bk.simulate(bk.Model(text, params, init), t_end)
    assert run.complete, run.stop_reason
    return run(t_end)


def fixed_step_error(text, exact, steps, implicit):
    """Return the error of the first state at t = 12, after that many equal steps from (1, 0)."""
    field = numerics(bk.Model(text)).field
    s = new_stepper(field, np.empty(0), 1e-13)
    allow_implicit(s, field)
    s.u[:], s.leniency = [1, 0], 1e100
    for stop in np.linspace(0, 12, steps + 1)[1:]:
        s.stop, s.h, s.implicit, s.attempts = stop, 12.0, implicit, 1
        assert integrator.advance(s) == integrator.FINISHED
    return abs(s.u[0] - exact)


@pytest.mark.parametrize(
    ("text", "exact", "implicit", "steps", "order"),
    [
        ("u' = u*cos(c); c' = 1", math.exp(math.sin(12)), False, 24, 8),
        ("x' = y; y' = -x", math.cos(12), True, 3, 13),
    ],
)
def test_order_of_convergence(text, exact, implicit, steps, order):
    coarse, fine = (fixed_step_error(text, exact, n, implicit) for n in (steps, 2 * steps))
    assert math.log2(coarse / fine) > order - 1


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10, 1e-13])
def test_dense_output_follows_the_tolerance(tolerance):
    times = np.linspace(0, 10, 1001)
    run = bk.simulate(CIRCLE, 10, tolerance=tolerance)
    assert_allclose(run(times, "x"), np.sin(times), atol=20 * tolerance)


def test_the_1977_epidemic():
    # DOP853 with event location, at a tolerance of 1e-13.
    run = bk.simulate(lmhq, 2030, t_start=1977)
    for name, time, height in [
        ("L + M", 1979.1392235, 11.69994474),
        ("H", 1988.7588799, 2.72921405),
    ]:
        assert run.peaks(name).t[0] == pytest.approx(time, abs=2e-6)
        assert run.max(name) == pytest.approx(height, rel=1e-8)


def test_robertsons_reactions_match_scipy():
    def slope(t, u):
        a, b, c = u
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    text = "a' = -.04*a + 1e4*b*c; b' = .04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2"
    run, times = bk.simulate(bk.Model(text, init=dict(a=1)), 1e11), np.logspace(-3, 11, 15)
    expected = solve_ivp(slope, (0, 1e11), [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-28).y.T
    assert_allclose(run(times), expected, rtol=1e-6)
    assert len(run) < 4000


def test_dense_output_of_a_stiff_state():
    run = bk.simulate(bk.Model("x' = -1e6*(x - cos(t)) - sin(t)", init=[1]), 100)
    times = np.linspace(0, 100, 5001)
    assert_allclose(run(times, "x"), np.cos(times), atol=1e-8)
    assert len(run) < 5000


def test_a_state_falls_to_1e_40_and_returns():
    run = bk.simulate(bk.Model("x' = x*c; c' = 1", init=dict(x=1, c=-14)), 28)
    assert run.min("x") / math.exp(-98) == pytest.approx(1, rel=1e-7)
    assert run["x"][-1] == pytest.approx(1, rel=1e-7)


def test_constraints_hold_on_a_repelling_simplex():
    run = bk.simulate(crack.replace(d=0.01, w=0.05), 10_000)
    assert_allclose(run["X + Y + Z"], 1, atol=1e-12)
    assert_allclose(run["P + Q + R + S + T + U"], 1, atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constraint_does_not_drown_a_tiny_state(sign):
    text = "x' = -c*x*y; y' = c*x*y; c' = k"  # log(y/x) = k (t^2/2 - 14 t)
    model = bk.Model(text, dict(k=sign), [0.5, 0.5, -14 * sign], constraints=["x + y = 1"])
    run = bk.simulate(model, 28)
    assert run.min("x*y") / math.exp(-98) == pytest.approx(1, rel=1e-6)
    assert run["y"][-1] == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize(("size", "pace"), [(1e-12, 1e9), (1e12, 1e-9)])
def test_units_do_not_matter(size, pace):
    model = bk.Model("x' = w*y*a; y' = -w*x/a", dict(a=size, w=pace), dict(y=1))
    run = bk.simulate(model, 20 / pace)
    assert_allclose(run["x"] / size, np.sin(pace * run.t), atol=2e-9)
    assert len(run) < 1.3 * len(bk.simulate(CIRCLE, 20))


def test_rounding_errors_do_not_stall_a_decay():
    run = bk.simulate(bk.Model("x' = 1 - exp(x)", init=[1]), 1000)
    assert_allclose(run["x"], -np.log1p((1 / math.e - 1) * np.exp(-run.t)), atol=1e-9)
    assert len(run) < 2000


def test_a_long_chain_that_starts_empty():
    text = "x0' = -x0;" + ";".join(f"x{i}' = x{i - 1} - x{i}" for i in range(1, 16))
    poisson = [5**i * math.exp(-5) / math.factorial(i) for i in range(16)]
    assert_allclose(last(text, 5, dict(x0=1)), poisson, rtol=1e-8)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("heaviside(t - 50)*heaviside(50.001 - t)", 1e-3),
        ("if(mod(t, 10) < 0.001, 1, 0)", 1e-2),
        ("if(abs(t - 31.4) < 0.001, 1, 0)", 2e-3),
        ("heaviside(sin(t) - 0.99999)", 32 * math.acos(0.99999)),
        ("exp(-((t - 50)/0.001)^2)", 1e-3 * math.sqrt(math.pi)),
        ("if(abs(clock - 50) < 0.001, 1, 0)", 2e-3),
    ],
)
@pytest.mark.parametrize("start", [0, 1])
def test_no_pulse_is_stepped_over(rate, area, start):
    end = last(f"x' = {rate}; clock' = 1", 100, dict(x=start))
    assert end[0] - start == pytest.approx(area, rel=1e-6)


def test_a_relay_keeps_its_period():
    assert_allclose(last("x' = y; y' = -sign(x)", 400, [0.5, 0]), [0.5, 0], atol=1e-7)


def test_sliding_begins_and_ends():
    # It reaches x = 1, slides until the push t/5 beats the relay at t = 5, and leaves.
    assert last("x' = t/5 - sign(x - 1)", 10, [2])[0] == pytest.approx(3.5, rel=1e-9)


def test_dry_friction_stops_a_spring():
    # Each half swing loses 0.3: 1, -0.7, 0.4, -0.1, where the spring is too weak to move it.
    assert_allclose(last("x' = v; v' = -x - 0.15*sign(v)", 50, [1, 0]), [-0.1, 0], atol=1e-8)


def test_a_schedule_sets_parameters_and_states():
    schedule = {0: {"k": 2}, 1: {"k": 3}, 2: {"x": 5}, 9: {"k": 0}}
    run = bk.simulate(DECAY, 3, schedule=schedule)
    expected = [math.exp(-2), math.exp(-3.5), 5, 5 * math.exp(-3)]
    assert_allclose(run([1, 1.5, 2, 3], "x"), expected, rtol=1e-9)
    assert_array_equal(run([0.5, 1, 3], "k"), [2, 3, 3])
    assert run.final.params["k"] == 3
    sampled = bk.simulate(DECAY, 3, schedule=schedule, times=[1, 1.5, 2, 3])
    assert_allclose(sampled["x"], expected, rtol=1e-9)


@pytest.mark.parametrize(("years", "cured"), [(22.94, False), (22.95, True)])
def test_the_shock_cure_takes_its_published_time(years, cured):
    # The shortest cure lasts 22.945713 years, by bisection and by the saddle's stable manifold.
    start = dealers.replace(x=0.0582347396, y=0.0027224103, mu=0.3)
    shock = {0: {"z": 2e-3}, years: {"z": 6e-4}}
    assert (bk.simulate(start, 3000, schedule=shock)["y"][-1] < 1e-9) == cured


def test_backwards():
    run = bk.simulate(CIRCLE, -10)
    assert_allclose(run["x"], np.sin(run.t), atol=2e-9)
    assert run(-3.3, "x") == pytest.approx(math.sin(-3.3))
    assert_allclose(run.peaks("x").t, [-1.5 * np.pi], atol=1e-7)


def test_a_map():
    run, x = bk.simulate(LOGISTIC_MAP, 30, schedule={20: {"r": 2}}), [0.1]
    for n in range(30):
        x.append((3.2 if n < 20 else 2) * x[-1] * (1 - x[-1]))
    assert_array_equal(run.t, np.arange(31))
    assert_allclose(run["x"], x, rtol=1e-12)
    assert_allclose(bk.simulate(LOGISTIC_MAP, 9, times=[0, 4, 9])["x"], np.array(x)[[0, 4, 9]])


@pytest.mark.parametrize(
    ("text", "end", "cause"),
    [
        ("x' = x^2", 1, "blows up"),
        ("x' = exp(x)", 1 / math.e, "blows up"),
        ("x' = -sqrt(x)", 2, "not defined"),
        ("x' = -1/x", 0.5, "singular"),
        ("x' = log(-x)", 0, "not defined"),
        ("x[n+1] = 1e100*x", 2, "blows up"),
    ],
)
def test_a_failure_returns_the_part_before_it(text, end, cause):
    run = bk.simulate(bk.Model(text, init=[1]), 10)
    assert not run.complete
    assert cause in run.stop_reason
    assert run.t[-1] == pytest.approx(end, abs=1e-8)
    assert np.isfinite(run["x"]).all()


@pytest.mark.parametrize(
    "work",
    [
        lambda: bk.simulate(CIRCLE, 1e12, times=[1e12]),
        lambda: bk.regime_map(lmhq, {"h": np.linspace(0.003, 0.007, 64)}, effort=1000, threads=2),
    ],
)
def test_ctrl_c_stops_the_work(work):
    bk.regime_map(lmhq.replace(h=0.007), {"b": [0.4]})
    bk.simulate(CIRCLE, 1)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_sections_peaks_and_parts():
    run = bk.simulate(CIRCLE, 20)
    turns = 2 * np.pi * np.arange(3)
    assert_allclose(run.section("x", 0.5).t[:3], np.pi / 6 + turns, atol=1e-8)
    assert_allclose(run.section("x", 0.5, direction=-1).t, 5 * np.pi / 6 + turns, atol=1e-8)
    assert len(run.section("x", 0.5, direction=0)) == 7
    assert len(run.section("x", 2)["y"]) == 0
    assert_allclose(run.peaks("x + y")["x + y"], math.sqrt(2), atol=1e-8)
    tail = run.after(7.77)
    assert tail.t[0] == 7.77
    assert_allclose(tail([7.77, 7.8, 15], "x"), np.sin([7.77, 7.8, 15]), atol=1e-8)


def test_a_forced_flow_is_sampled_once_a_period():
    section = bk.simulate(bk.Model("x' = cos(t) - x", init=[0.5], period="2*pi"), 20).section()
    assert_allclose(section.t, 2 * np.pi * np.arange(4))
    assert_allclose(section["x"], 0.5, atol=1e-9)


def test_files_and_tables(tmp_path):
    run = bk.simulate(DECAY, 3, schedule={1: {"k": 2}})
    run.save(tmp_path / "run")
    for copy in (bk.load(tmp_path / "run"), pickle.loads(pickle.dumps(run))):
        assert copy(1.234, "k*x") == run(1.234, "k*x")
    run.to_csv(tmp_path / "run.csv")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert_array_equal(table["x"], run["x"])
    assert list(run.to_dataframe()) == ["t", "x", "k"]
    assert {"x", "k"} <= set(run._ipython_key_completions_())
    assert len(repr(run)) < 80


def test_plots():
    run = bk.simulate(CIRCLE, 20)
    every, one, phase, peaks = Figure().subplots(4)
    assert [line.get_label() for line in run.plot(ax=every).lines] == ["x", "y"]
    assert (run.plot("x*y", ax=one, lw=3).get_xlabel(), one.get_ylabel()) == ("t", "x*y")
    assert_array_equal(run.plot("x", "y", phase).lines[0].get_xdata(), run["x"])
    assert_allclose(run.plot_peak_to_peak("x", peaks).lines[0].get_xydata(), 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bk.simulate("x' = 1", 1), "needs a Model"),
        (lambda: bk.simulate(DECAY, math.nan), "finite"),
        (lambda: bk.simulate(DECAY, (0, 1)), "finite"),
        (lambda: bk.simulate(DECAY, 0), "later"),
        (lambda: bk.simulate(DECAY, 1, tolerance=0), "between"),
        (lambda: bk.simulate(DECAY, 1, times=[0.5, 2]), "in order"),
        (lambda: bk.simulate(DECAY, 1, schedule={"k": 2}), "maps times"),
        (lambda: bk.simulate(DECAY, 1, schedule={-1: {"k": 2}}), "before the start"),
        (lambda: bk.simulate(DECAY, 1, schedule={0.5: {"kk": 2}}), "kk"),
        (lambda: bk.simulate(LOGISTIC_MAP, 2.5), "whole"),
        (lambda: bk.simulate(DECAY, 1)(2), "covers only"),
        (lambda: bk.simulate(DECAY, 1)[0], "call it"),
        (lambda: bk.simulate(DECAY, 1).section(), "no forcing period"),
    ],
)
def test_bad_calls(call, cause):
    with pytest.raises(bk.BifkitError, match=cause):
        call()


def test_settle():
    # The equilibrium is from 40-digit Newton iterations.
    rest = [0.31136152844497, 0.8302974091866, 0.93743255875906, 0.16190799479139]
    assert_allclose(settle(lmhq), rest, rtol=1e-5)
    assert settle(CIRCLE) is None
    assert settle(DECAY.replace(k=-1)) is None


def test_states_that_have_yet_to_rise_from_zero_do_not_hold_a_long_run_back():
    chain = "; ".join(f"x{k}' = x{k - 1} - x{k}" for k in range(1, 150))
    run = bk.simulate(bk.Model(f"x0' = -x0; {chain}; y' = x149", init=dict(x0=1)), 1e5)
    assert run(150)[-1] == pytest.approx(gammainc(150, 150), rel=1e-9)
    assert (run.t < 100).sum() < 7 * 5000  # steps of 7 samples
