"""High and low frequency oscillations in a cocaine epidemic.

Recomputes Figs 2 to 6 of J. P. Caulkins, A. Gragnani, G. Feichtinger and G. Tragler, "High and low
frequency oscillations in drug epidemics", and adds the (mu, delta) plane that the paper only
describes, and a wider view of Fig. 6. L, M and H are millions of light, moderate and heavy users,
and time is in years. The paper's figures were not at hand: the windows are this study's own, and
which folds of cycles the paper calls T and BS is inferred from its text.

In the planes, a solid curve is a bifurcation of an attractor and a dashed one of an orbit that is
already unstable. A thin one belongs to a periodic window or a deep doubling, and a dotted one is
estimated. Narrow windows count as chaos. The marked points are R1 to R4, strong resonances; CPC, a
cusp of cycles; HH, a double Hopf point; and GH, CH and GPD, where a Hopf, a torus or a flip
bifurcation changes between supercritical and subcritical.
"""

from __future__ import annotations

import numpy as np

import bifkit as bk
from bifkit.models import lmhq
from bifkit.plotting.style import BLACK, BLUE, GREY
from bifkit.studies import Report, main
from bifkit.studies._lmhq_escalation import escalation
from bifkit.studies._lmhq_policy import policy


def run(report: Report, cells: int = 90) -> None:
    """Write the study. The regime map of Fig. 5 is `cells` wide."""
    epidemic(report)
    regimes(report)
    escalation(report, cells)
    policy(report)


def epidemic(report: Report) -> None:
    report.section("The epidemic from 1977")
    history = bk.simulate(lmhq, 2040, t_start=1977)
    peaks = {}
    for quantity in ("I", "L + M", "L + M + H", "H"):
        tops = history.peaks(quantity)
        peak = tops.t[0], tops[quantity][0]
        peaks[quantity] = report.record(f"fig2.peak of {quantity}", peak)

    labels = {"I": "initiation $I$ (millions a year)", "L + M": "content users $L + M$ (millions)"}
    labels["H"] = "heavy users $H$ (millions)"
    caption = (
        "**Fig. 2.** The base case, from the state of 1977. Each peak is marked with its date."
    )
    with report.figure("fig2_epidemic", caption, 1, 3) as panels:
        for ax, letter, (quantity, label) in zip(panels, "abc", labels.items()):
            history.plot("t", quantity, ax=ax, color=BLUE)
            year, height = peaks[quantity]
            ax.plot(year, height, "o", color=BLUE, markersize=4, gid="peak")
            ax.annotate(f"{year:.2f}", (year, height), xytext=(7, 2), textcoords="offset points")
            ax.set(title=f"({letter})", xlabel="year", ylabel=label, ylim=(0, 1.1 * height))

    for quantity, year in (("I", "1978.14"), ("L + M", "1979.16"), ("H", "1988.85")):
        report.compare(f"{quantity} peaks in", year, peaks[quantity][0], tolerance=0.1)
    report.compare("The peak of L + M is", "11.7", peaks["L + M"][1])
    report.compare("The peak of H is", "2.73", peaks["H"][1])
    years = [year for year, _ in peaks.values()]
    report.check(
        "Initiation peaks first, then content users, all users and heavy users",
        years,
        years == sorted(years),
    )
    [rest] = bk.find_equilibria(lmhq)
    report.check(
        "The epidemic decays to a steady state", [rest[name] for name in lmhq.states], rest.stable
    )


def regimes(report: Report) -> None:
    report.section(
        "Fewer visible heavy users",
        "A lower rate of escalation h stands for heavy users whom newcomers do not see.",
    )
    stated = {0.0093: "cyclic", 0.009: "quasi-periodic", 0.008: "quasi-periodic", 0.006: "chaotic"}
    rates = [*stated, 0.0085]
    found = bk.regime_map(lmhq, {"h": rates})
    caption = """**Fig. 3.** The paper's four values of h, and in (e) one at which the attractor is
        a torus. Top: years 200 to 600 in grey and the attractor in blue. Middle: L in those years.
        Bottom: each peak of L on the attractor over the one before."""
    with report.figure("fig3_regimes", caption, 3, 5, size=(12.5, 7)) as panels:
        for column, (letter, h, regime) in enumerate(zip("abcde", rates, found.regimes)):
            plane, series, returns = panels[column::5]
            model = lmhq.replace(h=h)
            early = bk.simulate(model, 600).after(200)
            settled = bk.simulate(model, 10_000, times=[10_000]).final
            early.plot("M", "H", ax=plane, color=GREY, linewidth=0.4, label="transient")
            width = 1.5 if regime == "cyclic" else 0.5
            attractor = bk.simulate(settled, 500)
            attractor.plot("M", "H", ax=plane, color=BLUE, linewidth=width, label="attractor")
            early.plot("t", "L", ax=series, color=BLACK, linewidth=0.6)
            bk.simulate(settled, 10_000).plot_peak_to_peak("L", ax=returns)
            plane.set_title(f"({letter}) $h = {h}$: {regime}")
            plane.set(xlabel="moderate users $M$", ylabel="heavy users $H$")
            series.set(xlabel="years after 1977", ylabel="light users $L$")
            series.set(xlim=(200, 600), ylim=(0, None))
            returns.set(xlabel="peak of $L$", ylabel="next peak of $L$")
            for ax in (plane, series, returns) if column else ():
                ax.yaxis.label.set_visible(False)

    rest = bk.continue_equilibria(lmhq, {"h": (0.003, 0.07)})
    cycles = bk.continue_cycles(rest.point("H1"), {"h": (0.003, 0.07)})
    hopf, torus = rest.point("H1"), cycles.point("NS1")
    [ringing] = cycles.at(h=0.009)
    decay = report.record("fig3b.decay", -ringing["period"] / np.log(abs(ringing.multipliers[0])))
    reasons = {
        0.009: f"the cycle is stable down to h = {torus['h']:.7g}; what looks like a torus is a "
        f"transient that shrinks by a factor e in {decay:.0f} years",
        0.008: "the largest exponent is small but positive",
    }
    for letter, (h, claimed), regime in zip("abcd", stated.items(), found.regimes):
        top = report.record(f"fig3{letter}.exponents", bk.lyapunov(lmhq.replace(h=h), 2))
        report.check(
            f"Fig. 3{letter}: at h = {h} the long-run behaviour is {claimed}",
            f"{regime}; the largest exponents are {top[0]:z.4f} and {top[1]:z.4f} a year",
            regime == claimed,
            otherwise=reasons.get(h, ""),
        )
    report.compare(
        "At h = 0.0093 the period in years is about",
        "7",
        cycles.at(h=0.0093)[0]["period"],
        key="fig3a.period",
    )
    report.record("fig3.borders", [hopf["h"], torus["h"]])
    report.check(
        "As h falls, a stable cycle is born at a Hopf point, and from it a stable torus",
        "; ".join(f"{p.normal_form['type']} {p.kind} at h = {p['h']:.9g}" for p in (hopf, torus)),
        hopf.normal_form["type"] == torus.normal_form["type"] == "supercritical",
    )


if __name__ == "__main__":
    main(run)
