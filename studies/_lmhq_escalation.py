"""The LMHQ study's (h, b) plane: Figs 4 and 5."""

from __future__ import annotations

import numpy as np

import bifkit as bk
from bifkit.models import lmhq
from bifkit.plotting.style import BLACK, BLUE, VERMILION
from bifkit.studies import Report
from bifkit.studies import _lmhq_planes as planes
from bifkit.studies._lmhq_planes import FLIP, FOLD, TORUS, write

WHOLE = {"h": (2e-4, 0.012), "b": (0.02, 1.0)}
CORNER = {"h": (2e-4, 0.006), "b": (0.04, 0.2)}
LIGHT = "light users $L$"
SHORT_CYCLE = dict(
    H=("H", 0.005, 0.146), NS=("NS", 0.004, 0.15), PD=("PD", 0.0019, 0.15), T=("LPC", 0.001, 0.068)
)


def escalation(report: Report, cells: int) -> None:
    whole_plane(report, bk.diagram(lmhq, WHOLE, time_limit=planes.TIME_LIMIT))
    corner(report, bk.diagram(lmhq, CORNER, time_limit=planes.TIME_LIMIT), cells)


def whole_plane(report: Report, plane: bk.Diagram) -> None:
    report.section("The two rates of escalation")
    curves = planes.named(plane, **SHORT_CYCLE, BS=("LPC", 0.003, 0.715), f1=("PD", 0.003, 0.8))
    [fold] = curves["BS"].at(h=0.003)
    doublings = planes.cascade(bk.continue_cycles(fold, {"b": (0.7, 0.805)}), 4)
    flips = [bk.continue_bifurcation(branch.point("PD1"), WHOLE) for branch in doublings[1:3]]

    caption = """**Fig. 4.** The (h, b) plane, shaded by its attractors. H is the
        Hopf curve, NS the torus curve and PD the flip of the same short cycle; T_d is where the
        torus breaks up. A cycle of long bursts is stable from its fold BS to its flip f1. Its next
        flips lie too close to f1 to be told apart, and end at f_inf. The other bands are further
        periodic windows. Fig. 5 enlarges
        the box and names its points."""
    with report.figure("fig4_escalation", caption, size=(7, 5.9)) as ax:
        planes.draw_plane(ax, plane)
        planes.stress_subcritical(ax, curves["NS"])
        for name, colour in (("BS", FOLD), ("f1", FLIP)):
            curves[name].plot(ax=ax, color=colour, labels=False, legend=False)
        planes.draw_border(ax, planes.limit_curve(*flips), "f_inf")
        planes.draw_box(ax, CORNER)
        write(ax, "H", curves["H"].at(b=0.6)[0], (9, 0))
        write(ax, "NS", curves["NS"].at(b=0.6)[0], (12, 0), TORUS)
        write(ax, "PD", curves["PD"].at(b=0.4)[0], (12, 0), FLIP)
        write(ax, "T", min(curves["T"].at(h=0.0018), key=lambda p: p["b"]), (5, -8), FOLD)
        write(ax, "BS", curves["BS"].at(h=0.002)[0], (-3, -9), FOLD)
        write(ax, "$f_1$", curves["f1"].at(h=0.002)[0], (-7, -7), FLIP)
        write(ax, r"$f_\infty$", flips[-1].at(h=0.0048)[0], (-7, 9))
        planes.name_border(ax, plane, 0.6, (-12, 0))
        planes.name_points(ax, curves["NS"], R2=(-12, 0))
        planes.name_points(ax, curves["T"], CPC=(12, -12))
        planes.add_key(ax)

    for name, fixed, values, claim in (
        ("h", {}, np.linspace(0.012, 0.006, 61), "As h falls at b = 0.4"),
        ("b", {"h": 0.007}, np.linspace(0.1, 0.4, 61), "As b rises to 0.4 at h = 0.007"),
    ):
        line = bk.regime_map(lmhq.replace(fixed), {name: values}).regimes.tolist()
        met = [regime for regime in dict.fromkeys(line) if regime != "undecided"]
        report.check(
            f"{claim}, the regime is stationary, then cyclic, quasi-periodic and chaotic",
            ", ".join(f"{regime} from {values[line.index(regime)]:.4g}" for regime in met),
            met == ["stationary", "cyclic", "quasi-periodic", "chaotic"],
        )
    sides = {"b": [fold["b"] - 0.003, fold["b"] + 0.003]}
    below, above = bk.regime_map(lmhq.replace(h=0.003), sides).regimes
    report.check(
        "Across BS a stable and a saddle cycle vanish, and chaos follows",
        f"at h = 0.003 a cycle of {fold.period:.4f} years folds at b = {fold['b']:.8f}; "
        f"just above, the regime is {above}, and just below it is {below}",
        (below, above) == ("chaotic", "cyclic"),
    )
    report.record("fig4.fold", fold["b"])
    report.text("The flips of that cycle at h = 0.003:")
    ratios = planes.cascade_table(report, "fig4", [branch.point("PD1") for branch in doublings])
    report.check(
        "The flips of that cycle accumulate",
        f"the last ratio of gaps is {ratios[-1]:.3f}; Feigenbaum's is {planes.FEIGENBAUM:.3f}",
        abs(ratios[-1] / planes.FEIGENBAUM - 1) < 0.05,
    )


def corner(report: Report, plane: bk.Diagram, cells: int) -> None:
    report.section("Coexisting attractors")
    curves = planes.named(plane, **SHORT_CYCLE)
    model = lmhq.replace(h=0.002, b=0.1)
    [rest] = bk.find_equilibria(model)
    folded = bk.continue_cycles(curves["H"].at(h=0.002)[0], {"b": CORNER["b"]})
    [cycle] = [point for point in folded.at(b=0.1) if point.stable]
    crest = cycle.orbit.peaks("L").final
    regimes = bk.regime_map(lmhq, {name: np.linspace(*CORNER[name], cells) for name in CORNER})

    caption = """**Fig. 5.** The corner of Fig. 4, shaded (a) by its attractors and (b) by the one
        to which the state of 1977 leads. The two arms of T, the fold of cycles, meet in a cusp. (c)
        The cut h = 0.002: the equilibrium in black and the highest L of each cycle in blue, dashed
        where unstable. (d) Both outcomes at the star."""
    with report.figure("fig5_corner", caption, 2, 2, size=(10, 8), height_ratios=(3, 2)) as axes:
        regimes.plot(ax=axes[1], legend=False)
        for ax, title in zip(axes, ("(a) all attractors", "(b) from the state of 1977")):
            planes.draw_plane(ax, plane, regions=ax is axes[0])
            planes.stress_subcritical(ax, curves["NS"])
            ax.plot(0.002, 0.1, "*", color=BLACK, markersize=8, gid="coexistence")
            write(ax, "H", curves["H"].at(h=0.005)[0], (5, -8))
            write(ax, "NS", curves["NS"].at(h=0.005)[0], (11, -6), TORUS)
            write(ax, "PD", curves["PD"].at(b=0.14)[0], (-12, 3), FLIP)
            lower, upper = sorted(curves["T"].at(h=0.0012), key=lambda point: point["b"])
            write(ax, "T", lower, (6, -7), FOLD)
            write(ax, "T", upper, (7, -21), FOLD)
            planes.name_border(ax, plane, 0.185, (-13, 4))
            planes.name_points(ax, curves["NS"], R2=(-12, 3), R3=(12, 3), R4=(12, 3), CH=(3, 21))
            planes.name_points(ax, curves["T"], CPC=(20, -24))
            ax.set_title(title)
            ax.ticklabel_format(style="plain")
        cut, series = axes[2:]
        bk.continue_equilibria(model, folded.ranges).plot("b", "L", ax=cut)
        folded.plot("b", "max(L)", ax=cut)
        cut.set(title="(c)", xlabel=axes[0].get_ylabel(), ylabel=LIGHT, yscale="log")
        cut.set_xlim(0.07, 0.18)
        for start, colour, name in ((crest, VERMILION, "a large epidemic"), (model, BLUE, "1977")):
            bk.simulate(start, 200).plot("t", "L", ax=series, color=colour, label=f"from {name}")
        series.set(title="(d)", xlabel="years", ylabel=LIGHT, yscale="log", xlim=(0, 200))
        series.set_ylim(top=2500)
        series.legend(loc="upper center", ncols=2, borderaxespad=0)
        planes.add_key(axes[0])

    report.text(
        "The large cycle is stable in the whole region between the lower arm of T, PD and NS. "
        "The map (b) shows it only where the state of 1977 lies in the cycle's basin."
    )
    report.record("fig5.period", cycle["period"])
    report.check(
        "Between T and H a stable cycle coexists with the stable equilibrium",
        f"at (0.002, 0.1) the equilibrium has L = {rest['L']:.4g} and decays at the rate "
        f"{-rest.eigenvalues[0].real:.4g}; the cycle takes {cycle.period:.7g} years and reaches "
        f"L = {cycle.max('L'):.4g}",
        rest.stable and cycle.stable,
    )
    report.text(
        f"NS is subcritical {planes.describe(planes.subcritical_parts(curves['NS']))}, and "
        "supercritical elsewhere. These are the codimension-2 points of Fig. 5:"
    )
    planes.point_table(report, "fig5", curves)
