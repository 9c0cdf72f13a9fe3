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
    curves = {"H": bk.continue_bifurcation(rest.point("H1"), origins.WIDE)}
    for name, kind, start in (("T", "LPC", "GH1"), ("H2", "H", "HH1"), ("NS", "NS", "HH1")):
        curves[name] = bk.continue_bifurcation(curves["H"].point(start), origins.WIDE, kind=kind)
    [resonance] = curves["NS"].special("R2")
    curves["f1"] = bk.continue_bifurcation(resonance, {"s": (5, 6), **policy.DELTA}, kind="PD")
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


def test_curves_get_the_papers_names_by_where_they_pass():
    plane = bk.diagram(planes.HIDDEN, origins.WIDE, cycles=False)
    curves = planes.named(plane, H=origins.MARKS["H"], H2=origins.MARKS["H2"])
    assert curves["H"].special("GH") and curves["H2"] is not curves["H"]
    with pytest.raises(bk.BifkitError, match="no H curve near"):
        planes.named(plane, H=("H", 5.5, 0.5))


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
