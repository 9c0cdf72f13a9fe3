"""Section 6 of the ecstasy paper: how far each parameter must move to turn the epidemic."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import bifkit as bk
from bifkit.models import ecstasy
from bifkit.plotting.names import typeset
from bifkit.plotting.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from bifkit.studies import Report


class Lever(NamedTuple):
    """A parameter that education might move, and how its figure is drawn."""

    name: str
    meaning: str
    step: float  # between the six runs
    span: tuple[float, float]  # of the bifurcation diagram


LEVERS = {
    12: Lever("phi", "pressure to use", -0.02, (0, 0.35)),
    13: Lever("eps", "pressure to go to raves", -0.002, (0.015, 0.045)),
    14: Lever("delta_s", "non-users leaving the scene", 0.004, (0.02, 0.32)),
    15: Lever("gamma", "recovery under pressure", 0.0025, (0, 0.11)),
    16: Lever("tau", "recovery without pressure", 0.0025, (0.005, 0.07)),
    17: Lever("alpha", "relapse", -0.08, (0, 0.6)),
    18: Lever("delta_v", "former users leaving the scene", 0.04, (0, 0.55)),
}


def draw_equilibria(ax: Any, diagram: bk.Diagram, across: Any, up: str) -> None:
    """Draw the three families of equilibria, each in its own colour."""
    for branch in sorted(diagram.branches, key=lambda branch: -branch["x"].min()):
        if branch["z"].max() > 1e-9:
            branch.plot(across, up, ax=ax, color=VERMILION, label="endemic")
        elif branch["y"].max() > 1e-9:
            branch.plot(across, up, ax=ax, color=BLUE, label="ecstasy-free")
        elif branch.stable.any():  # otherwise it only lies hidden under the ecstasy-free state
            branch.plot(across, up, ax=ax, color=BLACK, label="core-free")


def users_after(model: bk.Model, months: float) -> float:
    return float(bk.simulate(model, months)["z"][-1])


def holding_value(name: str, far: float, months: float) -> float:
    """Return the value of a parameter at which use, after some months, is back at its start."""

    def growth(value: float) -> float:
        return users_after(ecstasy.replace({name: value}), months) - ecstasy.init["z"]

    return brentq(growth, ecstasy.params[name], far, xtol=1e-10)


def lever_figure(report: Report, figure: int, lever: Lever) -> tuple[float, float, float]:
    """Draw one lever, and return its level, tipping and fold values."""
    name, now = lever.name, ecstasy.params[lever.name]
    diagram = bk.diagram(ecstasy, {name: lever.span}, cycles=False)
    fold = max(diagram.special("LP"), key=lambda point: point["z"])[name]
    level, tipping = holding_value(name, fold, 144), holding_value(name, fold, 20_000)
    places = ", ".join(f"{point.label} at {point[name]:.8g}" for point in diagram.special())
    caption = f"""**Fig. {figure}.** Education and {name}. Left: six runs, and the one at the
        tipping value (dash-dotted). Right: the equilibria, with lines at Table 2's value (grey) and
        the tipping value; {places}."""
    with report.figure(f"fig{figure}_{name}", caption, 1, 2, size=(7.9, 3.2)) as (runs, rests):
        runs.set_ylim(-0.08, 0.8)
        rests.set_ylim(-0.08, 0.8)
        for k, colour in enumerate((VERMILION, ORANGE, PURPLE, GREEN, SKY, BLUE)):
            value = now + k * lever.step
            orbit = bk.simulate(ecstasy.replace({name: value}), 600)
            orbit.plot("t", "z", ax=runs, color=colour, label=f"{value:.4g}")
        orbit = bk.simulate(ecstasy.replace({name: tipping}), 600)
        orbit.plot("t", "z", ax=runs, color=BLACK, linestyle="-.", label=f"{tipping:.4g}")
        runs.set(xlabel="months", ylabel="users $z$", xlim=(0, 600))
        runs.legend(title=typeset(name), loc="upper left", labelspacing=0.25, handlelength=1.6)
        draw_equilibria(rests, diagram, name, "z")
        rests.axvline(now, color=GREY, linewidth=0.8)
        rests.axvline(tipping, color=BLACK, linewidth=0.8, linestyle="-.")
        rests.set(xlabel=f"{lever.meaning} {typeset(name)}", ylabel="users $z$", xlim=lever.span)
        if name == "delta_s":  # all but the fold happens near the left end
            rests.set_xscale("log")
            rests.set_xticks([0.02, 0.05, 0.1, 0.2], ["0.02", "0.05", "0.1", "0.2"])
            rests.minorticks_off()
    for key, value in (("level", level), ("tipping", tipping), ("fold", fold)):
        report.record(f"{key}.{name}", value)
    report.record(f"bifurcations.{name}", sorted(point[name] for point in diagram.special()))
    return level, tipping, fold


def education(report: Report) -> None:
    report.section(
        "Education",
        """Each parameter is moved from Table 2 in turn, starting from (0.85, 0.08, 0.07, 0). At the
        *level* value, use after twelve years is what it is today. Past the *tipping* value it dies
        out in the long run. Past the *fold* even an established epidemic dies out. Endemic
        equilibria are red, ecstasy-free ones blue and core-free ones black.""",
    )
    found = {lever.name: lever_figure(report, figure, lever) for figure, lever in LEVERS.items()}
    now = ecstasy.params
    level, tipping, fold = ({name: row[k] for name, row in found.items()} for k in range(3))
    percent = {name: 100 * (tipping[name] / now[name] - 1) for name in found}
    ranked = sorted(found, key=lambda name: abs(percent[name]))
    report.table(
        ["parameter", "Table 2", "level", "tipping", "change to tip", "fold"],
        [(k, now[k], level[k], tipping[k], f"{percent[k]:+.1f}%", fold[k]) for k in ranked],
    )

    report.check(
        "Use levels off at phi = 0.195 and falls at 0.175",
        f"it tips at {tipping['phi']:.7g}",
        0.175 < tipping["phi"] < 0.195,
        remark="read as a bracket",
    )
    for name, value in (
        ("eps", 0.0331),
        ("tau", now["tau"] + 0.01),
        ("gamma", now["gamma"] + 0.01),
    ):
        report.check(
            f"Use declines at {name} = {value:.4g}",
            f"it tips at {tipping[name]:.7g}",
            (value - now[name]) / (tipping[name] - now[name]) > 1,
        )
    ratio = (tipping["delta_s"] - now["delta_s"]) / (now["eps"] - tipping["eps"])
    report.check(
        "delta_s must change almost twice as much as eps", f"{ratio:.3g} times", 1.5 < ratio < 2
    )
    shifts = [fold[name] - now[name] for name in ("tau", "gamma")]
    report.check(
        "Only the sum of tau and gamma matters",
        "the fold needs tau {:+.4f} but gamma {:+.4f}".format(*shifts),
        np.isclose(shifts[0], shifts[1], rtol=0.01),
        otherwise="true of R0 only",
    )
    halved = ecstasy.replace(alpha=now["alpha"] / 2)
    soon, finally_ = users_after(halved, 144), users_after(halved, 20_000)
    report.check(
        "Halving alpha checks the growth of use",
        f"z is {soon:.4g} after twelve years, and tends to {finally_:.4g}",
        soon < ecstasy.init["z"],
        remark="but not for ever" if finally_ > ecstasy.init["z"] else "",
    )
    report.check(
        "delta_v needs a large decrease",
        f"{percent['delta_v']:+.0f}%",
        percent["delta_v"] < 0,
        otherwise="an increase is meant",
    )
    order = ", ".join(ranked)
    report.check(
        "The strongest lever is eps, then delta_s", order, ranked[:2] == ["eps", "delta_s"]
    )

    ranges = {name: (0.9 * now[name], 1.1 * now[name]) for name in found}
    spread = bk.sensitivity(ecstasy, lambda model: users_after(model, 144), ranges, seed=1)
    report.record("prcc", list(spread.prcc.values()))
    caption = """Two more measures of the levers. Left: the elasticities of R0, which concerns only
        a few first users. Middle: partial rank correlations with the users after twelve years, as
        all seven levers vary by up to a tenth. Right: those samples, over the strongest lever."""
    with report.figure("levers", caption, 1, 3, size=(11, 3.2)) as (left, middle, right):
        bk.epi.r0(ecstasy, ["z"]).plot(ax=left)
        spread.plot(middle).set_xlabel("PRCC with the users after twelve years")
        strongest = max(found, key=lambda name: abs(spread.prcc[name]))
        right.plot(spread.samples[strongest], spread.outputs, ".", markersize=2, gid="samples")
        right.set(xlabel=typeset(strongest), ylabel="users after twelve years")
        right.locator_params("x", nbins=5)
