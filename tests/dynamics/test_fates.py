"""The fates of single runs, on flows whose solutions are known."""

import math

import numpy as np
import pytest

import bifkit as bk
from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Runs
from bifkit.model.numerics import numerics


def fate_of(model, *start):
    runs = Runs(model, model.period is not None)
    runs.aim(numerics(model).p, np.ones(len(start)), [], [])
    return runs.follow(runs.point_of(np.array(start, float)))


@pytest.mark.parametrize("radius", [1, 12, 300])
def test_a_cycle_has_its_period_however_deep_its_troughs(radius):
    # Hopf's normal form in the logarithms, whose circle reaches from -2*radius up to 0.
    model = bk.Model(
        "u = log(x)/r + 1; v = log(y)/r + 1; pull = 1 - u^2 - v^2\n"
        "x' = x*r*(pull*u - 3*v); y' = y*r*(pull*v + 3*u)",
        dict(r=radius),
        domain="nonnegative",
    )
    fate = fate_of(model, *[math.exp(-radius / 2)] * 2)
    assert (fate.kind, fate.lag) == (watch.CYCLING, 1)
    assert fate.period == pytest.approx(2 * math.pi / 3, rel=1e-4)


def test_a_state_comes_back_from_below_the_least_double():
    # x = x0*exp(-1000*(1 - cos(2 pi t))) is e^-2000 in mid-year.
    model = bk.Model("x' = -2000*pi*sin(2*pi*t)*x", domain="nonnegative", period=1)
    fate = fate_of(model, 0.5)
    assert fate.revival > 1900
    assert fate.state[0] == pytest.approx(0.5, rel=1e-2)


def test_a_state_that_is_driven_through_zero_has_escaped():
    model = bk.Model("x' = -1 - y; y' = 1 - y", domain="nonnegative")
    assert fate_of(model, 1, 1).kind == watch.ESCAPED
