"""The LMHQ study's wider (s, delta) plane, with the points at which the curves of cycles begin."""

from __future__ import annotations

import numpy as np

import bifkit as bk
from bifkit.studies import Report
from bifkit.studies import _lmhq_planes as planes
from bifkit.studies._lmhq_planes import FLIP, FOLD, HIDDEN, TORUS, write

WIDE = {"s": (3.0, 13.0), "delta": (0.005, 1.0)}
WEDGE = {"s": (3.45, 3.8), "delta": (0.3, 1.0)}
MARKS = dict(
    H=("H", 5.5, 0.051),
    H2=("H", 12.5, 0.012),
    T=("LPC", 3.6, 0.68),
    NS=("NS", 6, 0.047),
    f1=("PD", 5.5, 0.205),
)


def origins(report: Report, known: dict[str, bk.Branch]) -> None:
    """Draw the wider plane, and compare its curves with the `known` ones of Fig. 6."""
    report.section("Where the curves of Fig. 6 begin")
    # Beyond s = 8 the doubled cycles grow without bound, at great cost.
    wide = bk.diagram(HIDDEN, WIDE, doublings=0, time_limit=planes.TIME_LIMIT)
    close = bk.diagram(HIDDEN, WEDGE, time_limit=planes.TIME_LIMIT)
    window, curves = known["H"].ranges, planes.named(wide, **MARKS)

    caption = """**Fig. 8**, not in the paper. (a) A wider view of Fig. 6, which is the large box.
        NS is born at HH, where a second Hopf curve H2, of a slow oscillation, crosses H. Beyond
        s = 8.3 orbits grow without bound. Orange curves are those of homoclinic orbits. (b) The
        small box. Above GH the Hopf bifurcation is subcritical. A fold of cycles T starts there
        and turns at a cusp. From its left arm to its right one, or to H above GH, a large stable
        cycle coexists with the equilibrium or with a small cycle."""
    with report.figure("fig8_origins", caption, 1, 2, size=(11, 5.6), width_ratios=(3, 2)) as axes:
        whole, detail = axes
        planes.draw_plane(whole, wide)
        planes.draw_plane(detail, close)
        planes.stress_subcritical(whole, curves["NS"])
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
        planes.add_key(whole, detail)

    def cut(curve: bk.Branch) -> list[float]:
        return sorted(point["delta"] for point in curve.at(s=5.5))

    gaps = [np.abs(np.subtract(cut(curves[k]), cut(known[k]))).max() for k in ("NS", "f1")]
    gap = max(report.record("fig8.gaps", gaps))
    report.text(
        f"""At s = 5.5, NS and f1 of this plane lie within {gap:.0e} of those of Fig. 6. These
        points lie outside its window:"""
    )
    planes.point_table(report, "fig8", {name: curves[name] for name in "HT"})
