"""Addicts and dealers: hysteresis and the shock cure.

Recomputes Figs 1 to 5 of A. Gragnani, G. Feichtinger and S. Rinaldi, "Dynamics of drug
consumption: a theoretical model", IIASA Working Paper WP-94-77 (1994). Addicts x and dealers y are
fractions of the population, z is the effort of the State, mu is the share of it that goes to
therapy, and time is in years.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq

import bifkit as bk
from bifkit.models import dealers
from bifkit.plotting.style import BLACK, BLUE, GREEN, VERMILION
from bifkit.studies import Report, main

ADDICTS, DEALERS, EFFORT = "addicts $x$", "dealers $y$", "effort $z$"
STAR: dict[str, Any] = dict(linestyle="none", marker="*", color=BLACK, markersize=9, zorder=5)
Z_MIN = "(f*a - (d + s)*h)/(e*(1 - mu))"  # the paper's equation 9


def run(report: Report) -> None:
    portraits(report)
    hysteresis(report)
    price(report)
    allocation(report)
    shock_cure(report)


def equilibria(model: bk.Model) -> list[bk.Point]:
    """Return the equilibria, from the fewest addicts to the most."""
    return sorted(bk.find_equilibria(model), key=lambda point: point["x"])


def branches(model: bk.Model, most_effort: float) -> tuple[bk.Branch, bk.Branch]:
    """Follow the drug-free state in z, then the drug market that branches off it at z_min."""
    efforts = {"z": (0, most_effort)}
    drug_free = bk.continue_equilibria(model.replace(x=0, y=0), efforts)
    return drug_free, bk.continue_equilibria(drug_free.point("BP1"), efforts)


def borders(
    model: bk.Model, name: str, values: tuple[float, float], most_effort: float
) -> tuple[bk.Branch, bk.Branch]:
    """Follow z_min, a transcritical point, and z_max, a fold, as a second parameter changes."""
    drug_free, market = branches(model, most_effort)
    plane = {name: values, "z": (0, most_effort)}
    z_min = bk.continue_bifurcation(drug_free.point("BP1"), plane)
    return z_min, bk.continue_bifurcation(market.point("LP1"), plane)


def portraits(report: Report) -> None:
    report.section("Three levels of effort")
    cases = {
        "a": (1e-5, r"$z = 10^{-5} < z_{\min}$", ["unstable", "stable"]),
        "b": (
            5e-4,
            r"$z_{\min} < z = 5 \cdot 10^{-4} < z_{\max}$",
            ["stable", "unstable", "stable"],
        ),
        "c": (1e-3, r"$z = 10^{-3} > z_{\max}$", ["stable"]),
    }
    caption = """**Fig. 1.** Phase portraits at mu = 0.1. In (b) the saddle's stable manifold
        divides the states that end free of drugs from those that end with a market."""
    with report.figure("fig1_portraits", caption, 1, 3, size=(9.9, 3.6), sharey=True) as panels:
        for ax, (letter, (effort, title, _)) in zip(panels, cases.items()):
            window = {"x": (0, 0.08), "y": (0, 0.008)}
            bk.phase_portrait(dealers.replace(z=effort), window, ax=ax, legend=False)
            ax.set(title=f"({letter}) {title}", xlabel=ADDICTS, ylabel=DEALERS)
            ax.label_outer()
        handles = panels[1].get_legend_handles_labels()
        panels[1].figure.legend(*handles, loc="outside lower center", ncols=6)

    for letter, (effort, _, expected) in cases.items():
        points = equilibria(dealers.replace(z=effort))
        report.record(f"fig1{letter}.equilibria", [[point["x"], point["y"]] for point in points])
        found = ["stable" if point.stable else "unstable" for point in points]
        report.check(
            f"Fig. 1{letter}: the equilibria, from the origin outwards: {', '.join(expected)}",
            "; ".join(f"({p['x']:.7g}, {p['y']:.7g}) {kind}" for p, kind in zip(points, found)),
            found == expected,
        )
    origin = equilibria(dealers.replace(z=0))[0]
    rates = report.record("no_effort.eigenvalues", np.sort(origin.eigenvalues.real))
    report.check(
        "With no effort, drugs spread from the drug-free state",
        f"its eigenvalues are {rates[0]:.7g} and {rates[1]:.7g}",
        not origin.stable,
    )


def hysteresis(report: Report) -> None:
    report.section("Hysteresis")
    drug_free, market = branches(dealers.replace(mu=0.5), 1.2e-3)
    quantities = {"x": ADDICTS, "y": DEALERS, "consumption": "consumption $xy/(h + y)$"}
    caption = """**Fig. 2.** Equilibria at mu = 0.5; stable ones are solid and unstable ones dashed.
        BP1 is z_min, where the drug-free state becomes stable. LP1 is z_max, where the market
        collapses."""
    with report.figure("fig2_hysteresis", caption, 1, 3) as panels:
        for ax, letter, (quantity, label) in zip(panels, "abc", quantities.items()):
            drug_free.plot("z", quantity, ax=ax, color=BLUE)
            market.plot("z", quantity, ax=ax, color=VERMILION)
            ax.set(title=f"({letter})", xlabel=EFFORT, ylabel=label)
            ax.ticklabel_format(axis="x", scilimits=(-3, -3))

    z_min = report.record("fig2.z_min", drug_free.point("BP1")["z"])
    z_max = report.record("fig2.z_max", market.point("LP1")["z"])
    kinds = sorted({point.kind for point in drug_free.special() + market.special()})
    shape = drug_free.point("BP1").normal_form["type"]
    report.check(
        "The model has a transcritical bifurcation, at z_min, and a fold, at z_max",
        f"a {shape} point at {z_min:.10g} and a fold at {z_max:.10g}; kinds: {', '.join(kinds)}",
        shape == "transcritical" and kinds == ["BP", "LP"],
    )
    between = dealers.replace(mu=0.5, z=(z_min + z_max) / 2)
    stable = sum(point.stable for point in equilibria(between))
    report.check("Between them two equilibria are stable", f"{stable} at the midpoint", stable == 2)


def draw_borders(
    ax: Any, z_min: bk.Branch, z_max: bk.Branch, regions: dict[str, tuple[float, float]]
) -> None:
    """Draw both borders, and name the regions after the portraits of Fig. 1."""
    name = z_min.free[0]
    z_max.plot(name, "z", ax=ax, color=VERMILION, label=r"$z_{\max}$ (fold)", labels=False)
    z_min.plot(name, "z", ax=ax, color=BLUE, label=r"$z_{\min}$ (transcritical)", labels=False)
    for region, place in regions.items():
        ax.text(*place, f"[{region}]", ha="center", va="center")
    end = meeting_point(z_max)
    ax.plot(end[name], end["z"], "o", color=BLACK, markersize=4, zorder=5, gid="meeting point")
    ax.set_ylabel(EFFORT)
    ax.legend(loc="upper left")


def meeting_point(z_max: bk.Branch) -> bk.Point:
    """Return the end of the fold curve that lies on the drug-free state, and so on z_min."""
    return min(z_max[0], z_max[-1], key=lambda point: point["x"])


def price(report: Report) -> None:
    report.section("The price of the drug")
    z_min, z_max = borders(dealers.replace(mu=0.5), "c", (0, 0.02), 5e-3)
    caption = """**Fig. 3.** z_min and z_max over c, which rises with the price, at mu = 0.5; (b) is
        the corner of (a). In the regions [a], [b] and [c] the portrait is that of Fig. 1a, b and
        c. The curves meet at the dot."""
    with report.figure("fig3_price", caption, 1, 2, size=(7.6, 3.4)) as (whole, corner):
        draw_borders(whole, z_min, z_max, dict(b=(0.014, 1.3e-3), c=(0.005, 2.4e-3)))
        regions = dict(a=(1.5e-3, 5e-5), b=(1.5e-3, 1.6e-4), c=(5e-4, 2e-4))
        draw_borders(corner, z_min, z_max, regions)
        whole.set(title="(a)", xlabel="lure of dealing $c$", xlim=(0, 0.02), ylim=(0, 4.2e-3))
        corner.set(title="(b)", xlabel="lure of dealing $c$", xlim=(0, 2e-3), ylim=(0, 3.5e-4))
        for ax in (whole, corner):
            ax.locator_params(axis="x", nbins=4)

    prices = [0.001, 0.002, 0.005, 0.01, 0.02]
    heights = report.record("fig3.z_max", [z_max.at(c=c)[0]["z"] for c in prices])
    report.check(
        "z_max rises with c",
        "; ".join(f"{z:.7g} at c = {c}" for c, z in zip(prices, heights)),
        (np.diff(z_max["z"]) * np.diff(z_max["c"]) >= 0).all(),
    )
    lowest, highest = z_min["z"].min(), z_min["z"].max()
    report.check(
        "z_min does not depend on c",
        f"it stays between {lowest:.10g} and {highest:.10g}",
        np.isclose(lowest, highest, rtol=1e-9, atol=0),
    )
    end = report.record("fig3.meeting_c", meeting_point(z_max)["c"])
    report.text(
        f"The paper does not say that the two curves meet, at c = {end:.7g}. For a cheaper drug "
        "there is no hysteresis, and no shock is needed."
    )


def cheapest_share(z_max: bk.Branch) -> bk.Point:
    """Return the point of the fold curve with the least effort."""
    index = int(np.argmin(z_max["z"]))
    if index in (0, len(z_max) - 1):
        return z_max[index]

    def slope(mu: float) -> float:
        return z_max.at(mu=mu + 1e-5)[0]["z"] - z_max.at(mu=mu - 1e-5)[0]["z"]

    return z_max.at(mu=brentq(slope, *z_max["mu"][[index - 1, index + 1]]))[0]


def allocation(report: Report) -> None:
    report.section("Therapy or police")
    curves = {
        "a": borders(dealers, "mu", (0, 1), 0.1),
        "b": borders(dealers.replace(r=10, e=0.04), "mu", (0, 1), 0.01),
    }
    best = {letter: cheapest_share(z_max) for letter, (_, z_max) in curves.items()}
    caption = """**Fig. 4.** z_min and z_max over the share of the effort that goes to therapy. The
        star is the cheapest shock, and the curves meet at the dot. In (b) therapy is ten times as
        efficient as in (a), and the police a tenth as efficient."""
    with report.figure("fig4_allocation", caption, 1, 2, size=(7.6, 3.4)) as (left, right):
        draw_borders(left, *curves["a"], dict(a=(0.94, 2e-4), b=(0.75, 8e-4), c=(0.4, 2e-3)))
        draw_borders(right, *curves["b"], dict(a=(0.85, 1.2e-3), b=(0.4, 1.7e-3), c=(0.45, 5.5e-3)))
        left.set(title="(a) reference values", ylim=(0, 4e-3))
        right.set(title="(b) $r = 10$, $e = 0.04$", ylim=(0, 0.01))
        for ax, point in zip((left, right), best.values()):
            ax.plot(point["mu"], point["z"], clip_on=False, gid="cheapest", **STAR)
            ax.set(xlabel=r"share of therapy $\mu$", xlim=(0, 1))
            ax.ticklabel_format(axis="y", scilimits=(-3, -3))

    z_min = curves["a"][0]
    misfit = np.abs(z_min["z"] / z_min[Z_MIN] - 1).max()
    report.check(
        "Equation 9 gives z_min", f"the curve departs from it by {misfit:.0e}", misfit < 1e-8
    )
    report.compare("At mu = 0, z_min is", "5e-5", z_min.at(mu=0)[0]["z"], key="fig4a.z_min_at_0")
    lowest = z_min["mu"][np.argmin(z_min["z"])]
    report.check("z_min is least with all effort on the police", f"at mu = {lowest:g}", lowest == 0)
    for letter, printed in (("a", "0.00"), ("b", "0.43")):
        claim, key = f"Fig. 4{letter}: z_max is least at mu =", f"fig4{letter}"
        report.compare(claim, printed, best[letter]["mu"], key=f"{key}.best_mu")
    least = [report.record(f"fig4{k}.least_z_max", point["z"]) for k, point in best.items()]
    ends = [report.record(f"fig4{k}.meeting_mu", meeting_point(curves[k][1])["mu"]) for k in "ab"]
    report.text(
        f"""The least z_max is {least[0]:.7g} in (a) and {least[1]:.7g} in (b). Here too the curves
        meet, which the paper does not mention: at mu = {ends[0]:.7g} in (a), above the top of the
        panel, and at {ends[1]:.7g} in (b)."""
    )


def shock_cure(report: Report) -> None:
    report.section(
        "The shock cure",
        """At mu = 0.3 the effort rises from 6e-4 to 2e-3 for some years and then falls back. The
        paper does not give its starting point, so this run starts from the stable market.""",
    )
    usual = dealers.replace(mu=0.3, z=6e-4)
    _, saddle, market = equilibria(usual)

    def cure(years: float, until: float = 5000, effort: float = 2e-3) -> bk.Trajectory:
        schedule = {years: {"z": usual.params["z"]}}
        return bk.simulate(market.model.replace(z=effort), until, schedule=schedule)

    def shortest_cure(effort: float) -> float:
        # An orbit ends on one side of the saddle or the other; the shortest cure ends on it.
        return brentq(lambda t: cure(t, effort=effort)["x"][-1] - saddle["x"], 1, 100, xtol=1e-9)

    durations = {effort: shortest_cure(effort) for effort in (1.5e-3, 2e-3, 3e-3, 5e-3)}
    shortest = report.record("fig5.shortest_shock", durations[2e-3])
    switch = report.record("fig5.switch", cure(shortest)(shortest))
    short, long = int(shortest) - 3, int(shortest) + 4
    runs = {short: (cure(short, 1500), VERMILION), long: (cure(long, 1500), BLUE)}

    caption = f"""**Fig. 5.** A shock of {short} years fails and one of {long} years cures. In (a),
        numbers are years of shock; the grey flow and the saddle's stable manifold are those of the
        usual effort. The shock crosses that manifold after {shortest:.2f} years, too close to the
        axis to see: it is the star in (c)."""
    with report.figure("fig5_shock_cure", caption, 1, 3, size=(10.5, 3.7)) as (plane, upper, lower):
        bk.phase_portrait(usual, {"x": (0, 0.07), "y": (0, 0.0032)}, ax=plane, legend=False)
        for line in plane.lines:
            if line.get_gid() and line.get_gid() != "stable manifold":
                line.remove()
        shock = cure(long, until=long)
        for years, (orbit, colour) in runs.items():
            style = dict(color=colour, linewidth=1.5, label=f"shock of {years} years")
            orbit.after(years).plot("x", "y", ax=plane, **style)
            orbit.plot("t", "x", ax=upper, **style)
            orbit.plot("t", "y", ax=lower, **style)
        shock.plot("x", "y", ax=plane, color=GREEN, linewidth=1.5, label="during the shock")
        for year in (0, 5, 10, 20):
            plane.plot(*shock(year), ".", color=GREEN, gid=f"year {year}")
            plane.annotate(
                str(year),
                shock(year),
                xytext=(5 if year < 20 else 16, 3),
                textcoords="offset points",
            )
        lower.plot(shortest, switch[1], label="shortest cure", **STAR)
        plane.set(title="(a)", xlabel=ADDICTS, ylabel=DEALERS)
        upper.set(title="(b)", xlabel="years", ylabel=ADDICTS, xlim=(0, 800), ylim=(0, 0.07))
        lower.set(title="(c)", xlabel="years", ylabel=DEALERS, yscale="log")
        lower.set(xlim=(0, 200), ylim=(1e-9, 1e-2))
        named = {line.get_label(): line for ax in (plane, lower) for line in ax.lines}
        handles = [line for name, line in named.items() if not name.startswith("_")]
        plane.figure.legend(handles=handles, loc="outside lower center", ncols=7, columnspacing=1.2)

    for years, claim, cures in (
        (long, "A long enough shock ends drug use for good", True),
        (short, "If the shock is lifted too early, the market returns", False),
    ):
        left = cure(years)["x"][-1]
        evidence = f"after a shock of {years} years, x tends to {left:.7f}"
        report.check(claim, evidence, (left < saddle["x"]) == cures)
    report.text(
        f"When the shortest cure is lifted, x is {switch[0]:.7g}, against the saddle's "
        f"{saddle['x']:.7g}, and y is {switch[1]:.6g}. The cure works by removing the dealers; the "
        "addicts have hardly begun to decline. The paper gives no duration. These are the shortest:"
    )
    report.table(["effort during the shock", "years"], durations.items())
    report.record("shortest_shocks", list(durations.items()))


if __name__ == "__main__":
    main(run)
