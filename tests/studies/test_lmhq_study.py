"""The parts of the LMHQ study that compute something of their own.

The whole study takes minutes; the curves that it draws are tested in test_lmhq.py.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifkit as bk
from bifkit.models import lmhq
from bifkit.studies import Report
from bifkit.studies import _lmhq_origins as origins
from bifkit.studies import _lmhq_planes as planes
from bifkit.studies import _lmhq_policy as policy
from bifkit.studies import lmhq as study

REFERENCE = json.loads((Path(__file__).parents[1] / "published/lmhq_reference.json").read_text())
LETTERS = dict(S="stationary", C="cyclic", Q="quasi-periodic", X="chaotic", U="undecided")


@pytest.fixture
def report(tmp_path):
    return Report(tmp_path, "Test")


@pytest.fixture(scope="module")
def doublings():
    rest = bk.continue_equilibria(policy.HIDDEN.replace(s=5.5), policy.DELTA)
    return planes.cascade(bk.continue_cycles(rest.point("H1"), policy.DELTA), 4)


def test_peaks_of_the_epidemic(report):
    study.epidemic(report)
    expected = {  # scipy's DOP853 with event location, at rtol = 1e-13
        "I": (1978.1621498, 8.7401105),
        "L + M": (1979.1392235, 11.69994474),
        "L + M + H": (1979.1984349, 12.5675749),
        "H": (1988.7588799, 2.72921405),
    }
    for quantity, peak in expected.items():
        assert_allclose(report.values[f"fig2.peak of {quantity}"], peak, rtol=0, atol=1e-6)
    assert [claim.agrees for claim in report.claims] == [True] * 7


def test_simulation_confirms_the_sign_of_the_torus_coefficient(report, doublings):
    curve = bk.continue_bifurcation(doublings[0].point("NS1"), {"s": (3.5, 8), **policy.DELTA})
    [part] = planes.subcritical_parts(curve)
    assert {part[0].kind, part[-1].kind} == {"CH", "R2"}
    policy.criticality(report, curve)
    far, near = report.values["spread.s5.3"]
    assert far / near == pytest.approx(2, rel=0.05)  # a torus grows as a square root
    assert min(report.values["spread.s5.5"]) > 1


def test_switching_alone_reaches_the_codimension_2_points():
    rest = bk.continue_equilibria(planes.HIDDEN.replace(s=5.5), policy.DELTA)
    curves = origins.switched(rest.point("H1"), {"s": (5, 6), **policy.DELTA})
    for curve, kind, name in (
        ("H", "GH", "sd_GH"),
        ("H2", "HH", "sd_HH"),
        ("T", "CPC", "sd_fold_primary_cusp_CPC"),
        ("NS", "R3", "sd_NS_R3"),
        ("f1", "R2", "sd_f1_R2"),
    ):
        [point], expected = curves[curve].special(kind), REFERENCE[name]["params"]
        assert_allclose([point[key] for key in expected], list(expected.values()), rtol=1e-6)


def test_f_inf_divides_cycles_from_chaos(doublings):
    window = {"s": (5.48, 5.52), "delta": (0.125, 0.14)}
    flips = [bk.continue_bifurcation(branch.point("PD1"), window) for branch in doublings[2:]]
    limit = planes.limit_curve(*flips)
    delta = np.interp(5.5, *limit[np.argsort(limit[:, 0])].T)
    f3, f4 = 0.13205896938, 0.13226893803  # from lmhq_reference.json
    assert delta == pytest.approx(f4 + (f4 - f3) / 3.6692, abs=2e-6)
    on_cycle = flips[-1].at(s=5.5)[0].model
    sides = bk.regime_map(on_cycle, {"delta": [delta - 4e-5, delta + 2e-4]})
    assert sides.regimes.tolist() == ["cyclic", "chaotic"]


def test_torus_destruction_follows_a_known_border_and_ignores_stray_cells():
    h, b = np.linspace(0, 1, 80), np.linspace(0, 1, 60)
    beyond = h[:, None] - (0.3 + 0.4 * b**2)
    regimes = np.select([beyond < 0, beyond < 0.15], ["chaotic", "quasi-periodic"], "cyclic")
    regimes[5:7, 30:32] = "quasi-periodic"
    drawn = bk.RegimeMap(lmhq, {"h": h, "b": b}, regimes, np.zeros((80, 60, 2)))
    border = planes.torus_destruction(drawn)
    x, y = border[~np.isnan(border[:, 0])].T
    assert (y.min(), y.max()) == (0, 1)
    assert np.abs(x - (0.3 + 0.4 * y**2)).max() < h[1]


def test_torus_destruction_does_not_reach_out_to_chaos_beyond_the_tori():
    grid = np.arange(60.0)
    regimes = np.full((60, 60), "cyclic", dtype="U14")
    regimes[20:30, :30], regimes[30:, :30] = "quasi-periodic", "chaotic"
    regimes[[24, 33], 37] = "chaotic"
    drawn = bk.RegimeMap(lmhq, {"h": grid, "b": grid}, regimes, np.zeros((60, 60, 2)))
    assert np.nanmax(planes.torus_destruction(drawn)[:, 1]) == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    ("below", "above", "expected"),
    [
        ("SCCQCQXCXXCQUC", "CCXCXCC", "SCQXQCXC"),
        ("SCCQCXQXCXCC", "CCXCXCC", "SCQXCXC"),  # a torus between chaotic cells is no second band
        ("SCQQ", "CC", "SCQC"),
    ],
)
def test_sequence_of_regimes(below, above, expected):
    regimes = np.array([LETTERS[letter] for letter in below + above])
    places = {"delta": np.arange(len(regimes), dtype=float)}
    line = bk.RegimeMap(lmhq, places, regimes, np.zeros((len(regimes), 2)))
    assert policy.sequence(line, len(below)) == [LETTERS[letter] for letter in expected]
