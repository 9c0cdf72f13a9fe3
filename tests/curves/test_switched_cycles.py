"""Cycles that pass kinks and jumps, against closed forms and scipy run from switch to switch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from independent import state_of
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve

from bifkit import (
    ConvergenceError,
    Model,
    continue_bifurcation,
    continue_cycles,
    continue_equilibria,
    diagram,
    load,
    simulate,
)
from bifkit.results import thinning

BILINEAR = "x' = y; y' = -0.1*y - x - 3*max(x - 1, 0) + F*cos(w*t)"
CHUA = "x' = a*(y - 2/7*x + 3/14*(abs(x + 1) - abs(x - 1))); y' = x - y + z; z' = -100/7*y"


@dataclass
class Switched:
    """A flow ``rate(t, u, on, value)``, where ``on[k]`` tells whether ``switches(t, u)[k]`` > 0."""

    rate: Any
    switches: Any

    def image(self, state, duration, value):
        """Return the state after a time. A state on a switch takes the side that it runs into."""
        t, u = 0.0, np.array(state, float)
        on = np.array(self.switches(t, u)) > 0
        on = np.array(self.switches(1e-9, u + 1e-9 * np.array(self.rate(t, u, on, value)))) > 0
        while True:
            events = [lambda t, u, *_, k=k: self.switches(t, u)[k] for k in range(len(on))]
            for event, is_on in zip(events, on):
                event.terminal, event.direction = True, -1 if is_on else 1
            run = solve_ivp(
                self.rate,
                (t, duration),
                u,
                "DOP853",
                events=events,
                args=(on, value),
                rtol=1e-13,
                atol=1e-14,
                max_step=duration / 60,
            )
            t, u = run.t[-1], run.y[:, -1]
            if not run.status:
                return u
            on = on ^ [len(times) > 0 for times in run.t_events]

    def monodromy(self, state, period, value):
        steps = 1e-5 * np.eye(len(state))
        images = [[self.image(state + s * d, period, value) for d in steps] for s in (1, -1)]
        return np.subtract(*images).T / 2e-5

    def start(self, point):
        """Return a state of the point's cycle that lies on no switch, as bifkit has it."""
        return state_of(point) if point.model.period else point.orbit(0.137 * point.period)

    def check(self, point, value):
        """Hold a cycle's closure, and its multipliers, against the flow."""
        state = state_of(point)
        speed = np.abs(self.rate(0, state, np.array(self.switches(0, state)) > 0, value)).max()
        assert np.abs(self.image(state, point.period, value) - state).max() < 1e-8 * max(speed, 1)
        found = np.poly([*point.multipliers, *[1] * (point.model.period is None)])
        expected = np.poly(self.monodromy(self.start(point), point.period, value))
        assert found == pytest.approx(expected, abs=1e-6, rel=1e-6)

    def bifurcation(self, point, name, period_at=None):
        """Return the value at which a multiplier is 1 or -1, as at a point nearby."""
        first = self.start(point)
        normal = self.rate(0, first, np.array(self.switches(0, first)) > 0, point[name])

        def residual(x):
            state, period, value = x[:-2], x[-2], x[-1]
            polynomial = np.poly(self.monodromy(state, period, value)).real
            if point.kind != "PD" and not period_at:
                polynomial = np.polyder(polynomial)
            phase = period - period_at(value) if period_at else (state - first) @ normal
            condition = np.polyval(polynomial, -1 if point.kind == "PD" else 1)
            return [*self.image(state, period, value) - state, phase, condition]

        guess = [float(f"{x:.5g}") for x in (*first, point.period, point[name])]
        root, found, *_ = fsolve(residual, guess, xtol=1e-9, epsfcn=1e-12, full_output=True)
        assert np.abs(found["fvec"]).max() < 1e-7
        return root[-1]


def bilinear(force):
    return Switched(
        lambda t, u, on, w: [
            u[1],
            -0.1 * u[1] - u[0] - 3 * on[0] * (u[0] - 1) + force * np.cos(w * t),
        ],
        lambda t, u: [u[0] - 1],
    )


def test_cycles_are_born_on_a_kink_and_keep_its_times_as_nodes():
    model = Model("x' = y; y' = -x + (mu - abs(x))*y", dict(mu=-0.5))
    hopf = continue_equilibria(model, {"mu": (-1, 2)}).point("H1")
    branch = continue_cycles(hopf, {"mu": (-1, 2)})
    assert not branch.special() and branch["mu"][-1] == 2 and branch.stable[1:].all()
    flow = Switched(
        lambda t, u, on, mu: [u[1], -u[0] + (mu - (2 * on[0] - 1) * u[0]) * u[1]],
        lambda t, u: [u[0]],
    )
    for mu in (0.1, 1, 2):
        (cycle,) = branch.at(mu=mu)
        flow.check(cycle, mu)
        assert (np.abs(cycle.orbit["x"][:-1]) < 1e-10).sum() == 2 and len(cycle.orbit) < 200


def test_the_saltation_matrix_gives_the_multiplier_of_a_relay_oscillator():
    model = Model("x' = y; y' = -x - 2*z*y + sign(y)", dict(z=0.3), dict(x=1, y=1))
    branch = continue_cycles(simulate(model, 150), {"z": (0.1, 0.9)})
    z = branch["z"]
    turn = 2 * np.pi / np.sqrt(1 - z**2)
    assert [z.min(), z.max()] == [0.1, 0.9] and branch["period"] == pytest.approx(turn, rel=1e-9)
    assert [point.multipliers[0] for point in branch] == pytest.approx(np.exp(-z * turn), rel=1e-7)
    assert branch.max("x") == pytest.approx(1 / np.tanh(z * turn / 4), rel=1e-7)


def test_a_jump_in_three_states_and_the_grazing_that_ends_it():
    text = "x' = y; y' = -x + (mu - x^2)*y + 0.3*step(x - 0.5) - 0.2*z; z' = x - 2*z"
    branch = continue_cycles(simulate(Model(text, dict(mu=1), dict(x=1)), 100), {"mu": (-1, 2)})
    flow = Switched(
        lambda t, u, on, mu: [
            u[1],
            -u[0] + (mu - u[0] ** 2) * u[1] + 0.3 * on[0] - 0.2 * u[2],
            u[0] - 2 * u[2],
        ],
        lambda t, u: [u[0] - 0.5],
    )
    assert "Hopf point" in branch.stop_reasons[0]
    for mu in (0, 0.1, 1.5):
        (cycle,) = branch.at(mu=mu)
        flow.check(cycle, mu)


@pytest.fixture(scope="module")
def resonance():
    return continue_cycles(Model(BILINEAR, dict(w=0.6, F=0.5), period="2*pi/w"), {"w": (0.5, 2)})


def test_a_bilinear_oscillator_grazes_doubles_and_folds(resonance):
    assert [point.kind for point in resonance.special()] == ["PD", "PD", "LPC", "LPC"]
    for point in resonance.special()[1:3]:
        exact = bilinear(0.5).bifurcation(point, "w", lambda w: 2 * np.pi / w)
        assert point["w"] == pytest.approx(exact, abs=1e-8)
    for point in resonance.at(w=1.24):
        bilinear(0.5).check(point, 1.24)
    doubled = continue_cycles(resonance.point("PD1"), {"w": (0.5, 2)})
    assert doubled["w"][-1] == pytest.approx(resonance.point("PD2")["w"], abs=1e-7)
    bilinear(0.5).check(doubled.at(w=0.75)[0], 0.75)


def test_no_value_is_lost_or_doubled_beside_a_grazing(resonance):
    grazing = brentq(lambda w: 0.5 / np.hypot(1 - w**2, 0.1 * w) - 1, 0.5, 0.9)
    for offset in (-1e-5, -1e-7, 3e-7, 1e-5):
        (point,) = resonance.at(w=grazing + offset)
        assert point["w"] == grazing + offset
        assert point.max("x") == pytest.approx(
            0.5 / np.hypot(1 - point["w"] ** 2, 0.1 * point["w"])
        )


def test_the_folds_of_a_bilinear_oscillator_in_two_parameters(resonance):
    curve = continue_bifurcation(resonance.point("LPC1"), {"w": (1, 1.6), "F": (0.05, 0.8)})
    assert [point.kind for point in curve.special()] == ["CPC", "CPC"]
    folds = curve.at(F=0.3)
    exact = [bilinear(0.3).bifurcation(fold, "w", lambda w: 2 * np.pi / w) for fold in folds]
    assert len(folds) == 2 and [fold["w"] for fold in folds] == pytest.approx(exact, abs=1e-8)


def test_a_thinned_file_solves_for_orbits_between_grazings(resonance, tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "WHOLE_BYTES", 0)
    monkeypatch.setattr(thinning, "BUDGET_BYTES", 0)
    resonance.save(path := tmp_path / "branch.bifkit")
    again = load(path)
    for w in (0.6, 0.712, 0.9, 1.24):
        expected = [point.max("x") for point in resonance.at(w=w)]
        assert [point.max("x") for point in again.at(w=w)] == pytest.approx(expected, rel=1e-6)


def test_holling_type_one_has_a_fold_of_cycles_that_joins_nothing():
    text = "x' = x*(1 - x/K) - min(x, 1)*y; y' = y*(0.5*min(x, 1) - 0.3)"
    found = diagram(Model(text, dict(K=2), domain="nonnegative"), {"K": (0.2, 12)})
    assert sorted(point.kind for point in found.special()) == ["BP", "LPC"]

    def rate(t, u, on, K):
        eaten = 1 if on[0] else u[0]
        return [u[0] * (1 - u[0] / K) - eaten * u[1], u[1] * (0.5 * eaten - 0.3)]

    fold = found.point("LPC1")
    exact = Switched(rate, lambda t, u: [u[0] - 1]).bifurcation(fold, "K")
    assert fold["K"] == pytest.approx(exact, rel=1e-8) and not found.unfinished


def test_the_linear_centre_of_chuas_circuit_grows_into_a_cycle_that_doubles():
    model = Model(CHUA, dict(a=6), dict(x=1.5, z=-1.5))
    hopf = continue_equilibria(model, {"a": (5, 8.3)}).point("H1")
    (flip,) = continue_cycles(hopf, {"a": (5, 8.3)}).special()

    def rate(t, u, on, a):
        diode = (2 * on[0] - 1) * (u[0] + 1) - (2 * on[1] - 1) * (u[0] - 1)
        return [a * (u[1] - 2 / 7 * u[0] + 3 / 14 * diode), u[0] - u[1] + u[2], -100 / 7 * u[1]]

    flow = Switched(rate, lambda t, u: [u[0] + 1, u[0] - 1])
    assert flip.kind == "PD" and flip["a"] == pytest.approx(flow.bifurcation(flip, "a"), rel=1e-8)
    flow.check(continue_cycles(flip, {"a": (5, 8.3)}).at(a=8.25)[0], 8.25)


def test_the_cycle_of_a_threshold_linear_network_changes_the_order_of_its_switches():
    weights = np.array([[0, 1.5, 0.75], [0.75, 0, 1.5], [1.5, 0.75, 0]])
    text = (
        "x' = -x + max(0, I - 1.5*y - 0.75*z); y' = -y + max(0, 1 - 1.5*z - 0.75*x); "
        "z' = -z + max(0, 1 - 1.5*x - 0.75*y)"
    )
    branch = continue_cycles(simulate(Model(text, dict(I=1), dict(x=0.2)), 300), {"I": (0.5, 1.6)})
    assert branch["I"][[0, -1]] == pytest.approx([17 / 24, 22 / 15], abs=1e-11)
    for I in (0.75, 0.85, 1.3):
        inputs = np.array([I, 1, 1])
        flow = Switched(
            lambda t, u, on, _, b=inputs: -u + on * (b - weights @ u),
            lambda t, u, b=inputs: b - weights @ u,
        )
        flow.check(branch.at(I=I)[0], I)


@pytest.mark.parametrize(
    "season", ["if(mod(t - s, 1) < d, 1, 0)", "step(cos(2*pi*(t - s - d/2)) - cos(pi*d))"]
)
@pytest.mark.parametrize("ranges", [{"d": (0.01, 0.99)}, {"s": (-0.8, 0.9)}])
def test_a_square_wave_whose_edges_move_and_pass_the_end_of_the_period(season, ranges):
    branch = continue_cycles(Model(f"x' = {season} - 2*x", dict(d=0.4, s=0), period=1), ranges)
    ((name, bounds),) = ranges.items()
    assert (branch[name][0], branch[name][-1]) == bounds and not branch.special()
    values = [*np.linspace(*bounds, 7), 0.6 - 1e-6, 0.6 + 1e-6, *[-1e-6, 1e-6] * (name == "s")]
    for (point,) in (branch.at({name: value}) for value in values):
        d, since = point["d"], -point["s"] % 1
        least = (np.exp(2 * d) - 1) / (2 * np.exp(2) - 2)
        rising, falling = 0.5 + (least - 0.5) * np.exp(-2 * since), least * np.exp(2 - 2 * since)
        assert point["x"] == pytest.approx(rising if since < d else falling, rel=1e-9)


def test_square_wave_forcing_doubles_the_period_as_meissners_equation_says():
    text = "x' = y; y' = -0.3*y - 9*(1 + e*sign(sin(2*pi*t)))*x - x^3"
    branch = continue_cycles(Model(text, dict(e=0.01), dict(x=0, y=0), period=1), {"e": (0, 0.5)})

    def gap(e):
        one, other = (expm(0.5 * np.array([[0, 1], [-9 * (1 + s * e), -0.3]])) for s in (1, -1))
        return np.linalg.det(other @ one + np.eye(2))

    assert [p["e"] for p in branch.special("PD")] == pytest.approx([brentq(gap, 0, 0.5)], rel=1e-8)


def test_a_kink_in_a_deep_trough():
    text = "x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(min(x/(1 + x), 0.9) - 0.2)"
    model = Model(text, dict(K=1), dict(x=0.25, y=1), domain="nonnegative")
    hopf = continue_equilibria(model, {"K": (0.5, 30)}).point("H1")
    branch = continue_cycles(hopf, {"K": (0.5, 30)})
    cycle = branch[-1]
    assert cycle["K"] == 30 and cycle.min("x") < 1e-20 and not branch.special()

    def rate(t, u, on, K):
        x, y = np.exp(u)
        return [1 - x / K - y / (1 + x), (0.9 if on[0] else x / (1 + x)) - 0.2]

    start = np.log(state_of(cycle))
    end = Switched(rate, lambda t, u: [u[0] - np.log(9)]).image(start, cycle.period, 30)
    assert end == pytest.approx(start, abs=1e-8 * cycle.period)


def test_a_stiff_relaxation_cycle_has_the_period_of_its_linear_pieces():
    text = "v' = (-v + abs(v + 1) - abs(v - 1) - w)/0.001; w' = v - I"
    branch = continue_cycles(simulate(Model(text, dict(I=0), dict(v=2)), 20), {"I": (-0.9, 0.9)})
    flow = Switched(
        lambda t, u, on, I: [
            (-u[0] + (2 * on[0] - 1) * (u[0] + 1) - (2 * on[1] - 1) * (u[0] - 1) - u[1]) / 0.001,
            u[0] - I,
        ],
        lambda t, u: [u[0] + 1, u[0] - 1],
    )
    assert list(branch["I"][[0, -1]]) == [-0.9, 0.9] and branch.trusted.all()
    (cycle,) = branch.at(I=0.5)
    state = state_of(cycle)
    assert flow.image(state, cycle.period, 0.5)[1] == pytest.approx(state[1], abs=1e-8)


def test_dry_friction_is_followed_until_it_sticks():
    text = "x' = y; y' = -x - 0.3*sign(y) - 0.05*y + F*cos(0.6*t)"
    model = Model(text, dict(F=1.5), period="2*pi/0.6")
    branch = continue_cycles(model, {"F": (0.2, 2)})
    assert "slide along a switch" in branch.stop_reasons[0]
    flow = Switched(
        lambda t, u, on, F: [
            u[1],
            -u[0] - 0.3 * (2 * on[0] - 1) - 0.05 * u[1] + F * np.cos(0.6 * t),
        ],
        lambda t, u: [u[1]],
    )
    flow.check(branch.at(F=0.7)[0], 0.7)
    with pytest.raises(ConvergenceError, match="slides along a switch"):
        continue_cycles(simulate(model.replace(F=0.45), 400), {"F": (0.2, 2)})


def test_a_cycle_from_a_hopf_point_grows_through_a_kink_and_a_jump():
    text = "x' = y; y' = -x + (mu + 0.4*abs(x - 0.26) - x^2)*y + 0.34*step(x - 0.6)"
    hopf = continue_equilibria(Model(text, dict(mu=-1), dict(x=0)), {"mu": (-1, 1)}).point("H1")
    branch = continue_cycles(hopf, {"mu": (-1, 1)})

    def rate(t, u, on, mu):
        damping = mu + 0.4 * (2 * on[0] - 1) * (u[0] - 0.26) - u[0] ** 2
        return [u[1], -u[0] + damping * u[1] + 0.34 * on[1]]

    Switched(rate, lambda t, u: [u[0] - 0.26, u[0] - 0.6]).check(branch.at(mu=0.9)[0], 0.9)


def test_cycles_round_an_equilibrium_that_lies_on_a_kink():
    model = Model("x' = mu*x - y - 0.5*abs(x) - x^3; y' = x", dict(mu=-1))
    (hopf,) = continue_equilibria(model, {"mu": (-1, 1)}).special()
    branch = continue_cycles(hopf, {"mu": (-1, 1)})
    # The two half turns have the traces mu - 0.5 and mu + 0.5, which balance at 0.
    assert [hopf["mu"], *branch["mu"][[0, -1]]] == pytest.approx([0, 0, 1], abs=1e-10)
    assert branch.at(mu=1e-6)[0].period == pytest.approx(2 * np.pi / (15 / 16) ** 0.5, rel=1e-5)


def test_a_rate_model_nears_its_rest_state_through_ever_deeper_troughs():
    text = "E' = -E + min(max(0, 3.22*E - 3.11*J + p), 1); J' = (-J + max(0, 1.08*E - 0.178))/8.46"
    branch = continue_cycles(simulate(Model(text, dict(p=0.3)), 500), {"p": (-1, 0.5)})
    assert "period grows without bound" in branch.stop_reasons[0] and branch.trusted.all()
    assert 0 < branch["p"][0] < 1e-4


def test_two_cells_that_switch_together_lose_their_synchrony():
    cell = "{0}' = {1} + 0.02*({2} - {0}); {1}' = -{0} + (1 - abs({0}))*{1} + e*({2} - {0})"
    model = Model(f"{cell.format(*'xyu')}; {cell.format(*'uvx')}", dict(e=0.2), dict(x=1, u=0.9))
    (crossing,) = continue_cycles(simulate(model, 400), {"e": (-0.6, 1)}).special()

    def rate(t, z, on, e):
        x, y, u, v = z
        return [
            y + 0.02 * (u - x),
            -x + (1 - abs(x)) * y + e * (u - x),
            v + 0.02 * (x - u),
            -u + (1 - abs(u)) * v + e * (x - u),
        ]

    flow = Switched(rate, lambda t, z: [z[0]])
    matrix = flow.monodromy(flow.start(crossing), crossing.period, crossing["e"])
    assert crossing.kind == "BPC"
    assert np.linalg.det(matrix[:2, :2] - matrix[:2, 2:] - np.eye(2)) == pytest.approx(0, abs=1e-4)


def test_cycles_end_where_a_parameter_makes_the_equations_jump():
    model = Model("x' = y; y' = -x + (if(mu > 0, 1, 2) - x^2)*y", dict(mu=0.5), dict(x=1))
    branch = continue_cycles(simulate(model, 100), {"mu": (-1, 1)})
    assert "Ends on a switch" in branch.stop_reasons[0] and abs(branch["mu"][0]) < 1e-9
