"""The LMHQ study's planes of prevention and treatment: Fig. 6 and its twin in (mu, delta)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bifkit as bk
from bifkit.plotting.style import BLACK
from bifkit.studies import Report
from bifkit.studies import _lmhq_planes as planes
from bifkit.studies._lmhq_origins import origins
from bifkit.studies._lmhq_planes import FLIP, FOLD, HIDDEN, TORUS, write

DELTA = {"delta": (0.02, 0.25)}
EIGHT = "stationary, cyclic, quasi-periodic, chaotic, quasi-periodic, cyclic, chaotic, cyclic"


@dataclass(frozen=True)
class Plane:
    """The diagram over one parameter and delta."""

    diagram: bk.Diagram
    curves: dict[str, bk.Branch]  # by the paper's names
    doublings: list[bk.Branch]  # the cycles along a cut


def policy(report: Report) -> None:
    contagion = explore("s", (3.5, 8), cut=5.5)
    prevention(report, contagion)
    eight_regimes(report, contagion)
    criticality(report, contagion.curves["NS"])
    forgetting(report, explore("mu", (0.4, 1.2), cut=0.9), contagion)
    origins(report, contagion.curves)


def explore(name: str, values: tuple[float, float], cut: float) -> Plane:
    """Find the diagram, and name its curves by the order in which a cut meets them."""
    window = {name: values, **DELTA}
    diagram = bk.diagram(HIDDEN, window, time_limit=planes.TIME_LIMIT)
    rest = bk.continue_equilibria(HIDDEN.replace({name: cut}), DELTA)
    doublings = planes.cascade(bk.continue_cycles(rest.point("H1"), DELTA), 4)
    points = {"H": rest.point("H1"), "NS": doublings[0].point("NS1")}
    points |= {f"f{order}": branch.point("PD1") for order, branch in enumerate(doublings, 1)}
    # f_inf is extrapolated from f3 and f4, which may be too close together for the diagram.
    deep = {key: bk.continue_bifurcation(points.pop(key), window) for key in ("f3", "f4")}
    marks = {key: (point.kind, cut, point["delta"]) for key, point in points.items()}
    return Plane(diagram, planes.named(diagram, **marks) | deep, doublings)


def draw(ax: Any, diagram: bk.Diagram, curves: dict[str, bk.Branch]) -> None:
    planes.draw_plane(ax, diagram)
    planes.stress_subcritical(ax, curves["NS"])
    planes.draw_border(ax, planes.limit_curve(curves["f3"], curves["f4"]), "f_inf")


def leftmost(points: Iterable[bk.Point]) -> bk.Point:
    return min(points, key=lambda point: point[point.free[0]])


def name_curves(ax: Any, plane: Plane) -> None:
    write(ax, "H", plane.curves["H"].at(delta=0.12)[0], (-9, -2))
    write(ax, "NS", leftmost(plane.curves["NS"]), (-22, 0), TORUS)
    write(ax, "$f_1$", leftmost(plane.curves["f1"]), (-9, 0), FLIP)
    write(ax, "$f_2$", leftmost(plane.curves["f2"]), (-1, 22), FLIP)
    last = plane.curves["f4"]
    write(ax, r"$f_\infty$", last[int(np.argmax(last["delta"]))], (10, 22))
    for name in ("f1", "f2"):
        planes.name_points(ax, plane.curves[name], GPD=(4, 10))


def prevention(report: Report, plane: Plane) -> None:
    report.section(
        "Prevention and treatment",
        "Prevention lowers s and treatment raises delta. From here on h = 0.007.",
    )
    fold = planes.named(plane.diagram, T3=("LPC", 5.5, 0.163))["T3"]
    report.record("fig6.isola", sorted(point["delta"] for point in fold.at(s=5.5)))
    caption = """**Fig. 6.** The (s, delta) plane, shaded by its attractors, with the
        box enlarged in (b). Chaos sets in through the break-up of a torus, at T_d, or through the
        flips f1, f2, ..., which end at f_inf. T3, which the paper does not have, is the fold of a
        cycle of three peaks that coexists with the others. The star is the base case. A diagram
        of the box alone would resolve many more windows than (b) does."""
    box = {"s": (5.1, 5.9), "delta": (0.07, 0.135)}
    curves = plane.curves | {"T3": fold}
    near = planes.enlarged(curves, box)
    with report.figure("fig6_policy", caption, 1, 2, size=(11, 5.6), width_ratios=(3, 2)) as axes:
        whole, detail = axes
        draw(whole, plane.diagram, curves)
        draw(detail, plane.diagram, near)
        detail.set(xlim=box["s"], ylim=box["delta"])
        for ax, curve in zip(axes, (fold, near["T3"])):
            curve.plot(ax=ax, color=FOLD, linewidth=1.1, labels=False, legend=False)
        whole.set_title("(a)")
        detail.set_title("(b)")
        name_curves(whole, plane)
        planes.name_border(whole, plane.diagram, 0.047, (8, 8))
        write(whole, "$T_3$", leftmost(fold.at(delta=0.145)), (-10, -2), FOLD)
        whole.plot(6, 0.062, "*", color=BLACK, markersize=8, gid="base case")
        planes.draw_box(whole, box)
        offsets = dict(CH=(-12, 6), R4=(6, -11), R3=(6, -11), R2=(3, -11))
        planes.name_points(detail, plane.curves["NS"], **offsets)
        planes.name_points(detail, plane.curves["f2"], R2=(12, 4))
        planes.name_points(detail, fold, R1=(2, 11))
        write(detail, "NS", near["NS"].at(delta=0.095)[0], (-12, 4), TORUS)
        write(detail, "$T_3$", leftmost(near["T3"].at(delta=0.127)), (-9, -4), FOLD)
        write(detail, "$f_1$", near["f1"].at(delta=0.13)[0], (-8, -5), FLIP)
        write(detail, "$f_2$", leftmost(near["f2"].at(delta=0.118)), (7, 6), FLIP)
        write(detail, r"$f_\infty$", near["f4"].at(delta=0.13)[0], (10, 5))
        planes.name_border(detail, plane.diagram, 0.08, (13, 3))
        planes.add_key(whole, detail)

    base, prevented = bk.regime_map(HIDDEN, {"s": [6, 4]}).regimes
    report.check("The base case, s = 6 and delta = 0.062, is chaotic", base, base == "chaotic")
    [calm] = plane.curves["H"].at(delta=0.062)
    report.check(
        "Enough prevention makes it stationary",
        f"the Hopf curve is at s = {calm['s']:.7g}; s = 4 is {prevented}",
        prevented == "stationary",
    )
    less, more = bk.regime_map(HIDDEN, {"delta": [0.03, 0.22]}).regimes
    report.check(
        "Both less and more treatment can end the chaos",
        f"delta = 0.03 is {less} and delta = 0.22 is {more}",
        {less, more} <= {"stationary", "cyclic"},
    )
    doublings = plane.doublings + planes.cascade(plane.doublings[-1], 3)[1:]
    for label, side in (("PD1", "below"), ("PD2", "above")):
        report.text(
            f"The cascade that enters chaos from {side}, at s = 5.5. Fig. 6 extrapolates f_inf "
            "from f3 and f4; the last two rows test that."
        )
        flips = [branch.point(label) for branch in doublings]
        ratios = planes.cascade_table(report, f"fig6.{side}", flips)
        report.check(
            f"The flips from {side} form a Feigenbaum cascade",
            f"the last ratio of gaps is {ratios[-1]:.3f}; Feigenbaum's is {planes.FEIGENBAUM:.3f}",
            abs(ratios[-1] / planes.FEIGENBAUM - 1) < 0.05,
        )
    report.text("The codimension-2 points of Fig. 6:")
    planes.point_table(
        report, "fig6", {name: curves[name] for name in ("H", "NS", "f1", "f2", "T3")}
    )


def sequence(line: bk.RegimeMap, upper: float) -> list[str]:
    """Return the regimes along a cut in order, leaving out the windows inside chaos.

    The cut has two chaotic zones, below and above the `upper` NS point. Each reaches from its
    first chaotic cell to its last, and a locked cycle within a band of tori counts as a torus.
    """
    names = []
    for zone in (line.regimes[line["delta"] < upper], line.regimes[line["delta"] >= upper]):
        chaos = np.flatnonzero(zone == "chaotic")
        before, after = (
            (zone[: chaos[0]], zone[chaos[-1] + 1 :]) if len(chaos) else (zone, zone[:0])
        )
        names += [*dict.fromkeys(before), *zone[chaos[:1]]]
        names += ["quasi-periodic"] if "quasi-periodic" in after else list(dict.fromkeys(after))
    names = [str(name) for name in names if name != "undecided"]
    return [name for name, last in zip(names, [None, *names]) if name != last]


def eight_regimes(report: Report, plane: Plane) -> None:
    report.section("Eight regimes along one line")
    exits = np.linspace(0.05, 0.2, 601)
    lines = {s: bk.regime_map(HIDDEN.replace(s=s), {"delta": exits}) for s in (5.5, 5.3)}
    caption = """Two cuts through Fig. 6: the regime that the state of 1977 leads to, and its two
        largest Lyapunov exponents in black and grey. The ticks along the top are the crossings of
        the continued curves. Between the upper NS and f1 the short cycle is stable, so whatever
        else shows there coexists with it."""
    with report.figure("eight_regimes", caption, 2, 1, size=(9.2, 5.2), sharex=True) as panels:
        for ax, letter, (s, line) in zip(panels, "ab", lines.items()):
            ax.set(xlim=exits[[0, -1]], ylim=(-0.04, 0.04))
            line.plot(ax=ax, legend=False)
            crossings = {
                point["delta"]: name.replace("f1", "$f_1$").replace("f2", "$f_2$")
                for name in ("H", "NS", "f1", "f2")
                for point in plane.curves[name].at(s=s)
                if point["delta"] < exits[-1]
            }
            ax.secondary_xaxis("top").set_xticks(list(crossings), crossings.values())
            ax.set(title=f"({letter}) $s = {s}$", xlabel="", ylabel="exponents (per year)")
        ax.set_xlabel(r"exit from heavy use $\delta$")
        planes.add_key(ax, maps=list(lines.values()))
    for s, line in lines.items():
        upper = max(plane.curves["NS"].at(s=s), key=lambda point: point["delta"])
        found = ", ".join(sequence(line, upper["delta"]))
        kind = upper.normal_form["type"]
        report.check(
            f"From delta = 0.05 to 0.2 at s = {s} the regimes are {EIGHT}",
            f"{found}; the upper NS point, at delta = {upper['delta']:.7g}, is {kind}",
            found == EIGHT,
            remark="" if s == 5.5 else "this cut is not the paper's",
            otherwise="no stable torus is born there" if kind == "subcritical" else "",
        )


def spread_beyond(point: bk.Point, distance: float) -> float:
    """Lower delta past an NS point, and return how far the peaks of L then vary in the long run."""
    start = point.model.replace(delta=point["delta"] - distance)
    years = 20 / distance  # the cycle repels at a rate in proportion to the distance
    settled = bk.simulate(start, years, times=[years]).final
    return float(np.ptp(bk.simulate(settled, 3000).peaks("L")["L"]) / point.max("L"))


def criticality(report: Report, curve: bk.Branch) -> None:
    report.section(
        "Where the upper NS curve is subcritical",
        f"""By the sign of the cubic coefficient of its normal form, NS is subcritical
        {planes.describe(planes.subcritical_parts(curve))}, and supercritical elsewhere.
        Simulation tests the sign. Just past a supercritical point the orbit stays on a thin torus,
        whose width halves when the distance is quartered. Past a subcritical point it leaves,
        however small the distance. The spread is that of the peaks of L, over the cycle's peak.""",
    )
    rows = []
    for s in (5.3, 5.5):
        upper = max(curve.at(s=s), key=lambda point: point["delta"])
        far, near = report.record(f"spread.s{s}", [spread_beyond(upper, d) for d in (4e-4, 1e-4)])
        simulated = "supercritical" if abs(far / near - 2) < 0.3 else "subcritical"
        form = upper.normal_form
        spreads = f"{far:.3f}", f"{near:.3f}"
        rows.append([s, upper["delta"], f"{form['d']:.2e}, {form['type']}", *spreads, simulated])
    header = ["s", "delta", "normal form", "spread 0.0004 past", "spread 0.0001 past", "simulation"]
    report.table(header, rows)


def forgetting(report: Report, plane: Plane, original: Plane) -> None:
    report.section("The memory of quitters")
    caption = """**Fig. 7**, not in the paper. The (mu, delta) plane at s = 6, drawn as Fig. 6. The
        star is the base case."""
    with report.figure("fig7_memory", caption, size=(7, 5.9)) as ax:
        draw(ax, plane.diagram, plane.curves)
        name_curves(ax, plane)
        planes.name_border(ax, plane.diagram, 0.06, (7, 8))
        offsets = dict(CH=(-22, 4), R4=(-4, -21), R3=(3, -21), R2=(12, -18))
        planes.name_points(ax, plane.curves["NS"], **offsets)
        planes.name_points(ax, plane.curves["f2"], R2=(13, 4))
        ax.plot(1, 0.062, "*", color=BLACK, markersize=8, gid="base case")
        planes.add_key(ax)

    def outline(of: Plane) -> str:
        along = [point.kind for point in of.doublings[0].special()]
        on_torus = sorted(point.kind for point in of.curves["NS"].special())
        return f"a cut meets H, {', '.join(along)}, and NS carries {', '.join(on_torus)}"

    report.check(
        "The (mu, delta) plane has the structure of the (s, delta) plane",
        f"in (mu, delta) {outline(plane)}; in (s, delta) {outline(original)}",
        outline(plane) == outline(original),
    )
    [calm] = plane.curves["H"].at(delta=0.062)
    [lowered] = bk.regime_map(HIDDEN, {"mu": [0.9 * calm["mu"]]}).regimes
    report.check(
        "Lowering mu acts as prevention does",
        f"the Hopf curve is at mu = {calm['mu']:.7g}; a tenth below, the regime is {lowered}",
        lowered == "stationary",
    )
    report.text(
        f"NS is subcritical {planes.describe(planes.subcritical_parts(plane.curves['NS']))}."
    )
    planes.point_table(report, "fig7", {name: plane.curves[name] for name in ("NS", "f1", "f2")})
