"""The LMHQ study's wider (s, delta) plane, with the points at which the curves of cycles begin."""

from __future__ import annotations

from typing import Any

import numpy as np

import bifkit as bk
from bifkit.studies import Report
from bifkit.studies import _lmhq_planes as planes
from bifkit.studies._lmhq_planes import FLIP, FOLD, HIDDEN, HOPF, TORUS, write

WIDE = {"s": (3.0, 13.0), "delta": (0.005, 1.0)}
WEDGE = {"s": (3.45, 3.8), "delta": (0.3, 1.0)}
COLOURS = {"H": HOPF, "H2": HOPF, "T": FOLD, "NS": TORUS, "f1": FLIP}


def switched(hopf: bk.Point, window: planes.Ranges) -> dict[str, bk.Branch]:
    """Reach every curve from one Hopf point, by switching at codimension-2 points alone."""
    curves = {"H": bk.continue_bifurcation(hopf, WIDE)}
    for name, kind, start in (("T", "LPC", "GH1"), ("H2", "H", "HH1"), ("NS", "NS", "HH1")):
        curves[name] = bk.continue_bifurcation(curves["H"].point(start), WIDE, kind=kind)
    # The cycles on f1 grow without bound not far to the right of the window.
    [resonance] = curves["NS"].special("R2")
    return curves | {"f1": bk.continue_bifurcation(resonance, window, kind="PD")}


def draw(ax: Any, curves: dict[str, bk.Branch], regimes: bk.RegimeMap) -> None:
    planes.draw_map(ax, regimes)
    for name, curve in curves.items():
        planes.draw_curve(ax, curve, name, COLOURS[name])


def origins(report: Report, known: dict[str, bk.Branch], cells: int) -> None:
    """Draw the wider plane, and compare its curves with the `known` ones of Fig. 6."""
    report.section("Where the curves of Fig. 6 begin")
    window, [hopf] = known["H"].ranges, known["H"].at(s=5.5)
    curves = switched(hopf, window)
    exits = np.geomspace(*WIDE["delta"], cells // 2)
    regimes = bk.regime_map(HIDDEN, {"s": np.linspace(*WIDE["s"], cells // 2), "delta": exits})
    close = planes.scan(HIDDEN, WEDGE, cells // 3)

    caption = """**Fig. 8**, not in the paper. (a) A wider view of Fig. 6, which is the large box.
        NS is born at HH, where a second Hopf curve H2, of a slow oscillation, crosses H. (b) The
        small box. Above GH the Hopf bifurcation is subcritical. A fold of cycles T starts there
        and turns at a cusp. From its left arm to its right one, or to H above GH, a large stable
        cycle coexists with the equilibrium or with a small cycle."""
    with report.figure("fig8_origins", caption, 1, 2, size=(11, 5.6), width_ratios=(3, 2)) as axes:
        whole, detail = axes
        draw(whole, curves, regimes)
        draw(detail, planes.enlarged({name: curves[name] for name in "HT"}, WEDGE), close)
        whole.set(title="(a)", yscale="log")
        whole.yaxis.set_major_formatter("{x:g}")
        detail.set_title("(b)")
        for box in (window, WEDGE):
            planes.draw_box(whole, box)
        write(whole, "H", curves["H"].at(delta=0.08)[0], (-8, -5))
        write(whole, "$H_2$", curves["H2"].at(delta=0.011)[0], (-11, -4))
        write(whole, "NS", curves["NS"].at(delta=0.09)[0], (-12, 3), TORUS)
        write(whole, "$f_1$", min(curves["f1"], key=lambda point: point["s"]), (-9, 0), FLIP)
        planes.name_points(whole, curves["H"], HH=(-12, -9), GH=(18, 0))
        planes.name_points(whole, curves["T"], CPC=(18, 0))
        planes.name_points(whole, curves["NS"], R2=(11, 4))
        planes.name_points(whole, curves["f1"], GPD=(4, 9))
        planes.name_points(detail, curves["H"], GH=(13, 3))
        planes.name_points(detail, curves["T"], CPC=(15, 3))
        write(detail, "H", curves["H"].at(delta=0.34)[0], (-8, -4))
        left, right = sorted(curves["T"].at(delta=0.55), key=lambda point: point["s"])
        write(detail, "T", left, (-8, -3), FOLD)
        write(detail, "T", right, (8, 3), FOLD)
        planes.add_key(whole, regimes, close)

    def cut(curve: bk.Branch) -> list[float]:
        return sorted(point["delta"] for point in curve.at(s=5.5))

    gaps = [np.abs(np.subtract(cut(curves[k]), cut(known[k]))).max() for k in ("NS", "f1")]
    gap = max(report.record("fig8.gaps", gaps))
    report.text(
        f"""These curves were reached from H alone, by switching: at GH to T, at HH to H2 and NS,
        and at R2 from NS to f1. At s = 5.5, NS and f1 lie within {gap:.0e} of those of Fig. 6.
        These points lie outside its window:"""
    )
    planes.point_table(report, "fig8", {name: curves[name] for name in "HT"})
