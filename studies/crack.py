"""Crack cocaine: rehabilitation, jail and pregnant women.

Recomputes A. Ortiz, D. Murillo, F. Sánchez and C. Kribs-Zaleta, "Preventing crack babies: different
approaches of prevention". Men do not use (X), use (Y), are in rehabilitation or jail (Z), or have
left the drug for good (W). Women do not use (P), use (Q) or are in rehabilitation (R); S, T and U
are the same three, pregnant. Time is in years. Only the paper's text, captions and listings were at
hand, so a figure's settings are stated wherever they had to be assumed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy

import bifkit as bk
from bifkit.models import crack
from bifkit.models.crack import FLOWS, LEAVING, counts, jail, mortality, rehabilitation
from bifkit.plotting.names import typeset
from bifkit.studies import Report, main
from bifkit.studies._crack_age import age

INFECTED = ["Y", "Z"]
FIG17, FIG19 = rehabilitation, rehabilitation.replace(rho_m=0.1, eps=0.02)
NAMES = {
    "X": "men who do not use",
    "Y": "men who use",
    "Z": "men in jail",
    "W": "men rehabilitated",
    "Q": "women who use, not pregnant",
    "R": "women in rehabilitation, not pregnant",
    "S": "pregnant, not using",
    "T": "pregnant, using",
    "U": "pregnant, in rehabilitation",
    "Q + T": "women who use",
    "R + U": "women in rehabilitation",
    "P + R + S + U": "women free of the drug",
    "X + Z": "men free of the drug",
}
WOMEN = ["Q", "T", "R + U"]
LEVERS = {"beta_f": "beta_f", "beta_m": "beta_m", "gamma_i": "gamma1 gamma2", "rho_i": "rho1 rho2"}


def run(report: Report) -> None:
    for part in (variants, simplex, stochastic, sentences, leaving, sensitivity, table, age):
        part(report)
    report.section("The derivation for section 6", "The other sections set some rates to zero.")
    report.derivation(bk.epi.threshold(FIG17, "beta_m", INFECTED))


def r0(model: bk.Model) -> float:
    return bk.epi.r0(model, INFECTED).value


def endemic(model: bk.Model) -> bk.Point:
    return max(bk.find_equilibria(model), key=lambda point: point["Y"])


def scaled(model: bk.Model, **factors: float) -> bk.Model:
    """Multiply the parameters behind each of the paper's levers."""
    pairs = ((name, factor) for lever, factor in factors.items() for name in LEVERS[lever].split())
    return model.replace({name: factor * model.params[name] for name, factor in pairs})


def alone(equations: dict[str, Any], model: bk.Model, **init: float) -> bk.Model:
    """Return a model of some equations, with the values that they use."""
    used = {symbol.name for rate in equations.values() for symbol in rate.free_symbols}
    return bk.Model(equations, {x: value for x, value in model.params.items() if x in used}, init)


def draw(ax: Any, model: bk.Model, years: float, shown: list[str], title: str = "") -> None:
    course = bk.simulate(model, years, times=np.linspace(0, years, 201))
    for name in shown:
        # R + U lies almost on T, which a solid line would hide.
        course.plot(name, ax=ax, label=NAMES[name], linestyle="--" if name == "R + U" else "-")
    sex = "women" if shown == WOMEN else "men"
    ax.set(xlabel="years", ylabel=f"fraction of {sex}", title=title)
    ax.label_outer()


def variants(report: Report) -> None:
    report.section("Four models from one list of flows")
    general: Any = bk.epi.r0(rehabilitation, INFECTED).expression
    beta, gamma, rho, mu, d, g, eps = sympy.symbols("beta_m gamma_m rho_m mu d g eps")
    report.text(f"The next-generation matrix gives `R0 = {general}`.")
    printed = {  # section: the rates that it leaves out, and the time that its formula gives a user
        2: ({d: 0, g: 0, eps: 0}, (rho + mu) / (mu * (gamma + mu + rho))),
        4: ({g: 0, eps: 0}, (rho + mu) / (mu * (gamma + rho + mu) + d * (rho + mu))),
        5: ({g: d, eps: 0}, (rho + mu + d) / ((mu + d) * (gamma + rho + mu + d))),
        6: ({}, (rho + mu + g) / (mu * (rho + mu + g) + d * (mu + rho) + g * (gamma + d))),
    }
    models, rows = {2: crack, 4: mortality, 5: jail, 6: FIG17}, []
    for (section, model), (special, time) in zip(models.items(), printed.values()):
        derived = sympy.factor(general.subs(special))
        value, theirs = r0(model), float((beta * time).subs(model.params))
        report.check(
            f"Section {section}: `R0 = {beta * time}`",
            f"R0 = {value:.7g}; the printed formula gives {theirs:.7g}",
            sympy.cancel(derived - beta * time) == 0,
            otherwise="it lacks eps, and mu*gamma_m even for the printed equations",
        )
        report.record(f"section{section}.R0", value)
        onset, state = bk.epi.threshold(model, "beta_m", INFECTED), endemic(model)
        report.record(f"section{section}.threshold", onset.value)
        men = report.record(
            f"section{section}.men", [state[name] for name in "XYZW" if name in model.states]
        )
        report.record(f"section{section}.women", [state[name] for name in "PQRSTU"])
        rows.append([section, value, onset.value, onset.direction, men, state.stable])

    state, number = endemic(crack), r0(crack)
    users = state["mu/beta_m"] * (number - 1)
    holds = np.allclose([state["X"], state["Y"]], [1 / number, users], rtol=1e-9) and state.stable
    evidence = f"X = {state['X']:.7g}, Y = {state['Y']:.7g}"
    report.check("Section 2: X = 1/R0, Y = mu (R0 - 1)/beta_m is stable", evidence, holds)
    force, corner = "beta_m*Y", "gamma_m*(rho_m {} beta_m*Y)"
    theirs = state[f"-(beta_m - mu - gamma_m + {force})*(rho_m + mu) - {corner.format('+')}"]
    ours = state[f"-(beta_m*X - mu - gamma_m - {force})*(rho_m + mu) - {corner.format('-')}"]
    report.record("det_A_E", [theirs, ours])
    report.check(
        "The matrix A_E has a positive determinant",
        f"{theirs:.6g} as printed; {ours:.6g} when corrected",
        theirs > 0,
        otherwise="its top row needs beta_m/R0 for beta_m, and minus before each mu (R0 - 1)",
    )
    report.table(
        ["section", "R0", "beta_m at R0 = 1", "direction", "endemic X, Y, Z (, W)", "stable"], rows
    )
    caption = """Section 6 at the values of Fig. 17: the users against R0 as beta_m varies, and the
        elasticities of R0."""
    with report.figure("threshold", caption, 1, 2, size=(8.6, 3.4)) as (left, right):
        bk.epi.threshold(FIG17, "beta_m", INFECTED).plot("Y", left).set_ylabel(NAMES["Y"])
        bk.epi.r0(FIG17, INFECTED).plot(ax=right)
    report.text("By reading: in Theorems 4.1 and 6.1 the Y, Y entry must start with +beta_m.")


def simplex(report: Report) -> None:
    report.section("The fractions must sum to one")
    years, men = np.linspace(0, 30_000, 601), "X + Y + Z"
    held = bk.simulate(mortality, years[-1], times=years)
    drift = report.record(
        "simplex.drift", max(abs(held[x] - 1).max() for x in (men, "P+Q+R+S+T+U"))
    )
    state = endemic(mortality)
    gap = report.record("simplex.gap", max(abs(held[x][-1] - state[x]) for x in crack.states))
    slowest = report.record("simplex.eigenvalue", state.eigenvalues.real.max())
    # Only the men: rounding alone makes the women's sum blow up before the run ends.
    rates = {name: crack.equations[name] for name in "XYZ"}
    unheld = alone(rates, mortality, X=crack.init["X"] + 1e-6, Y=crack.init["Y"])
    loose = report.record("simplex.growth", bk.simulate(unheld, 1000)[men][-1] - 1)
    report.text(
        f"""With deaths from the drug the set where the fractions sum to one repels: without the
        constraints an error of 1e-6 in the men's sum grows to {loose:.2g} by year 1000. With them,
        both sums stay within {drift:.1g} of one for 30,000 years. The orbit ends within {gap:.1g}
        of the endemic state, whose largest eigenvalue is {slowest:.4g}."""
    )
    printed = {name: FIG17.equations[name] for name in "XYZW"}
    printed["Z"] += sympy.Symbol("eps") * sympy.Symbol("Z")
    total = bk.simulate(alone(printed, FIG17, X=0.816, Y=0.184), 200)[f"{men} + W"][-1]
    cause = "Z lacks its outflow eps Z, and Q and T their deaths; the rest of this report adds them"
    claim = "Section 6: the men's fractions, here in year 200, sum to"
    report.compare(claim, "1.00", total, key="section6.printed_sum", otherwise=cause)


def stochastic(report: Report) -> None:
    report.section("Stochastic against deterministic (section 3)")
    usual = bk.gillespie(counts, 20, runs=1000, seed=1, times=81)
    slow_relapse = bk.gillespie(scaled(counts, rho_i=0.1), 20, runs=300, seed=2, times=81)
    caption = """**Figs 4 to 6.** Exact runs with 5000 men and 5000 women; one of them is grey. The
        last two panels have a tenth of the women's relapse rates, as in the paper."""
    with report.figure("fig4_6_stochastic", caption, 1, 3) as panels:
        for ax, runs, name in zip(panels, (usual, slow_relapse, slow_relapse), "SUX"):
            runs.plot(name, ax=ax, paths=1).set(xlabel="years", ylabel=NAMES[name])

    ode = bk.simulate(counts, 100)
    report.record("gillespie.mean20", [usual.mean(name)[-1] for name in "XYZ"])
    gap = max(
        np.max(abs(usual.mean(x) - ode(usual.t, x))[1:] / usual.std(x)[1:]) for x in "XYZPQRSTU"
    )
    evidence = f"they differ by at most {gap:.2f} standard deviations of a run"
    report.check("The mean of the runs follows the ODE", evidence, gap < 0.25)
    spread = report.record("gillespie.sd20", usual.std("X")[-1])
    evidence = f"{spread:.1f} in year 20, or {spread / usual.mean('X')[-1]:.2%}"
    claim = "The standard deviation of X reaches 42.77, or 1.6%"
    report.check(claim, evidence, abs(spread / 42.77 - 1) < 0.15, remark="to within 15%")

    leaking = [("Z", None, rate) if (a, b) == ("Z", "Y") else (a, b, rate) for a, b, rate in FLOWS]
    totals = "men = X + Y + Z; women = P + Q + R + S + T + U"
    listing = bk.Model.from_flows(leaking, counts.params, counts.init, definitions=totals)
    runs = bk.gillespie(listing, 100, runs=100, seed=3, times=2)
    men, users = report.record("gillespie.listing", [runs.mean(x)[-1] for x in ("men", "Y")])
    report.check(
        "The listing simulates this process",
        f"year 100: {men:.0f} of 5000 men remain; {users:.0f} use, and {ode['Y'][-1]:.0f} should",
        abs(men / 5000 - 1) < 0.01,
        otherwise="its event 25 takes a man out of rehabilitation and does not make him a user",
    )
    report.text(
        """By reading, the listing has more faults. It sets both populations to 10, which
        makes the susceptibles negative, and starts with 977/2 women who use (488 here). It never
        resets its row counter, overwrites the first row, reads its last row from padding, and
        applies the event that falls after the final time. Its ODE starts with no women who use,
        and five solutions share one time vector. Typos and missing rows stop it running."""
    )


def sentences(report: Report) -> None:
    report.section("Jail (section 5)")
    ten_years = jail.replace(rho_m=0.1)
    cases = {
        "10-year terms": ten_years,
        "fewer contacts": ten_years.replace(beta_m=0.0114),
        "100-year terms": jail,
    }
    caption = """**Figs 8 to 13.** Men and women at an arrest rate of 0.05. The text gives no values
        for Figs 8 to 11: rho_m = 0.1 is assumed, and beta_m = 0.0114 in the middle."""
    with report.figure("fig8_13_jail", caption, 2, 3, sharey="row") as panels:
        for men, women, (title, model) in zip(panels, panels[3:], cases.items()):
            draw(men, model, 100, ["Y", "Z"], f"{title}: $R_0$ = {r0(model):.3f}")
            draw(women, model, 100, WOMEN)
        panels[1].legend()
        panels[4].legend()
    report.compare("Fig. 12: R0 is", "2.0348", r0(jail))
    cause = "the printed rho_m = 0.01 is a term of 100 years"
    report.compare(
        "Fig. 12 has 20-year terms, and R0", "2.0348", r0(jail.replace(rho_m=0.05)), otherwise=cause
    )

    free = jail.replace(X=1, Y=0, P=1, Q=0, T=0)
    onset = bk.continue_equilibria(free, {"gamma_m": (0, 1)}).point("BP1")
    border = bk.continue_bifurcation(onset, {"gamma_m": (0, 1), "rho_m": (1e-3, 1)})
    caption = "The curve R0 = 1. Use dies out only above it."
    with report.figure("jail_threshold", caption) as ax:
        border.plot("gamma_m", "1/rho_m", ax=ax, color="black", label="$R_0 = 1$")
        ax.plot([0.05], [200], "o", label="the paper's 200-year term")
        ax.set(xlabel=r"arrests per user and year, $\gamma_m$", ylabel="mean sentence (years)")
        ax.set(yscale="log", xlim=(0, 1))
        ax.text(0.6, 80, "use dies out", ha="center")
        ax.text(0.2, 10, "use persists", ha="center")
        ax.legend()
    number = report.record("jail.R0_200_years", r0(jail.replace(rho_m=1 / 200)))
    arrests = report.record("jail.arrests_200_years", border.at(rho_m=1 / 200)[0]["gamma_m"])
    term = report.record("jail.term_at_0.1", 1 / border.at(gamma_m=0.1)[0]["rho_m"])
    report.check(
        "A sentence of 200 years ends use",
        f"R0 = {number:.5g}, and {r0(jail.replace(rho_m=0)):.5g} with no release",
        number < 1,
        otherwise=f"it needs gamma_m > {arrests:.5g}; gamma_m = 0.1 needs {term:.5g} years",
    )


def leaving(report: Report) -> None:
    report.section("Jail and rehabilitation (section 6)")
    cases = {"16": FIG17.replace(rho_m=0.1), "19": FIG19}
    caption = "**Figs 15, 16, 18 and 19.** Ten-year terms, with two rates of rehabilitation."
    with report.figure(
        "fig15_19_rehabilitation", caption, 2, 2, size=(8, 5.8), sharey="row"
    ) as panels:
        for men, women, model in zip(panels, panels[2:], cases.values()):
            draw(men, model, 200, ["Y", "Z", "W"], rf"$\epsilon$ = {model.params['eps']}")
            draw(women, model, 200, WOMEN)
        panels[0].legend()
        panels[3].legend(loc="lower center", bbox_to_anchor=(0.55, 0.1))
    report.compare("Fig. 17: R0 is", "2.4787", r0(FIG17))
    report.compare("Fig. 19: R0 is", "2.9339", r0(FIG19), key="fig19.R0")
    for (figure, model), printed in zip(cases.items(), ("100, 150", "60, 100")):
        course = bk.simulate(model, 200)
        years = [course.section(f"W - {other}").t[-1] for other in "ZY"]
        claim = f"Fig. {figure}: the rehabilitated pass the jailed and the users in years"
        report.compare(claim, printed, years, key=f"fig{figure}.overtaking", tolerance=10)
    heads = bk.Model.from_flows(
        FLOWS + LEAVING, FIG19.params, crack.init, definitions="men = 1; women = 1"
    )
    peaks = [bk.simulate(model, 200).peaks("Y").t[-1] for model in (FIG19, heads)]
    cause = f"as a head count, with contacts divided by the first total, in year {peaks[1]:.1f}"
    report.record("fig19.peaks", peaks)
    report.compare("Fig. 19: the users peak in year", "40", peaks[0], tolerance=10, otherwise=cause)

    course, state = bk.simulate(FIG17, 70_000), endemic(FIG17)
    caption = "**Fig. 17.** The long run. Between the outbreaks, far less than one man uses."
    with report.figure("fig17_long_run", caption, 1, 2, size=(8, 3), sharex=True) as (left, right):
        left.set_xticks(range(0, 70_000, 20_000))
        course.plot("W", ax=left).set(xlabel="years", ylabel=NAMES["W"])
        course.plot("Y", ax=right).set(xlabel="years", ylabel=NAMES["Y"], yscale="log")
    slow = max(state.eigenvalues, key=lambda value: value.imag)
    period = report.record("fig17.period", 2 * math.pi / slow.imag)
    second, trough = report.record("fig17.return", [course.peaks("Y").t[1], course.min("Y")])
    evidence = (
        f"period {period:.0f} years; Y falls to {trough:.0e} and next peaks in year {second:.0f}"
    )
    report.check("Fig. 17: a damped oscillation", evidence, state.stable and slow.imag > 0)
    hopf = bk.continue_equilibria(state, {"beta_m": (0.03, 10)}).special("H")
    evidence = f"{len(hopf)} Hopf points for beta_m from 0.03 to 10"
    report.check("There may be periodic states", evidence, bool(hopf), otherwise="none found")


def sweep(report: Report, name: str, caption: str, lever: str, shown: list[str]) -> None:
    """Draw a panel for each quantity, with the lever at 1/100 to 100 times its value."""
    with report.figure(name, f"{caption} All are fractions of one sex.", 1, len(shown)) as panels:
        for factor in (0.01, 0.1, 1, 10, 100):
            course = bk.simulate(
                scaled(crack, **{lever: factor}), 60, times=np.linspace(0, 60, 181)
            )
            for ax, quantity in zip(panels, shown):
                course.plot(quantity, ax=ax, label=f"× {factor:g}")
                ax.set(xlabel="years", ylabel=NAMES[quantity])
        panels[0].figure.legend(
            *panels[0].get_legend_handles_labels(), title=typeset(lever), loc="outside right"
        )


def change(model: bk.Model, quantity: str, year: float, **factors: float) -> float:
    """Return the relative change of a quantity in some year, when levers are scaled."""
    before, after = (bk.simulate(m, year)[quantity][-1] for m in (model, scaled(model, **factors)))
    return float(after / before - 1)


def sensitivity(report: Report) -> None:
    report.section(
        "Sensitivity (sections 2.4, 4 and 8)", "All runs start from the state of section 5."
    )
    more, less = dict(gamma1=0.009108, gamma2=0.054967), dict(gamma1=0.001108, gamma2=0.004967)
    contacts = [dict(beta_m=value) for value in (0.0914, 0.0414, 0.1014, 0.0114)]
    for number, cause, changes in (
        (2, "recruitment of men", contacts),
        (3, "rehabilitation of women", [more, less, more, less]),
    ):
        caption = f"""**Fig. {number}.** More and less {cause}, without deaths from the drug (a, b)
            and with them (c, d)."""
        with report.figure(
            f"fig{number}_women", caption, 2, 2, size=(8, 5.8), sharey=True
        ) as panels:
            for ax, letter, values in zip(panels, "abcd", changes):
                model = (crack if letter in "ab" else mortality).replace(values)
                title = ", ".join(f"{typeset(name)} = {value}" for name, value in values.items())
                draw(ax, model, 100, WOMEN, f"({letter}) {title}")
            ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    women, pregnant = ["Q + T", "P + R + S + U"], ["S", "T", "U"]
    sweep(report, "fig20_beta_f", "**Fig. 20.** Recruitment of women.", "beta_f", women)
    sweep(report, "fig21_beta_f", "**Fig. 21.** The same, for pregnant women.", "beta_f", pregnant)
    sweep(report, "fig22_beta_m", "**Fig. 22.** Recruitment of men.", "beta_m", ["Y", "X + Z"])
    sweep(
        report, "fig23_24_gamma", "**Figs 23, 24.** Rehabilitation.", "gamma_i", ["T", "U", "Q + T"]
    )
    sweep(report, "fig25_26_rho", "**Figs 25, 26.** Relapse.", "rho_i", ["T", "U", "Q + T"])

    report.text(
        """Section 8 does not give its settings. Each claim is checked on the model of section 2,
        and agrees if every change is within a quarter of the printed one, or one point. The second
        numbers are for the likely setting: a tenth of beta_f, and no women who use at first, as in
        the listing, which also plots Q + S where it means the users, Q + T."""
    )
    listing = scaled(crack, beta_f=0.1).replace(P=1, Q=0, T=0)
    tenfold = [(10, 10), (10, 20), (0.1, 10), (0.1, 20)]  # (factor, year)
    claims: list[tuple[str, str, list[tuple[float, int]], list[float]]] = [
        ("beta_f", "Q + T", [*tenfold, (100, 20), (0.01, 20)], [280, 400, -20, -44, 1000, -40]),
        ("beta_f", "S", tenfold, [-15, -40, 1.5, 4.4]),
        ("beta_f", "T", tenfold, [757, 550, -43, -75]),
        ("beta_f", "U", tenfold[:2], [-25, 0]),
        ("gamma_i", "U", [(10, 20)], [600]),
        ("gamma_i", "Q + T", [(0.01, 60), (10, 30)], [1, -10]),
        ("rho_i", "U", [(0.01, 10), (0.01, 20)], [40, 94]),
        ("rho_i", "U", [(100, 10), (100, 20)], [-20, -17]),
        ("rho_i", "Q + T", [(0.01, 10), (0.01, 20), (100, 10), (100, 20)], [-2, -3, 1, 3]),
    ]
    for number, (lever, quantity, cases, printed) in enumerate(claims, 1):
        ours, likely = (
            np.array(
                [100 * change(model, shown, year, **{lever: factor}) for factor, year in cases]
            )
            for model, shown in ((crack, quantity), (listing, quantity.replace("Q + T", "Q + S")))
        )
        report.record(f"section8.claim{number}", [ours, likely])
        when = ", ".join(f"×{factor:g} in year {year}" for factor, year in cases)
        allowed = np.maximum(np.abs(printed) / 4, 1)
        explained = np.all(abs(likely - printed) <= allowed)
        report.check(
            f"{lever} {when} changes {quantity} by {percents(printed)}",
            f"{percents(ours)}; in the likely setting {percents(likely)}",
            np.all(abs(ours - printed) <= allowed),
            otherwise="it does in the likely setting" if explained else "",
        )


def percents(values: Any) -> str:
    return ", ".join(f"{round(value, 0 if abs(value) > 10 else 1):+g}" for value in values) + "%"


def table(report: Report) -> None:
    report.section(
        "The table of Figure 27", "Relative changes in year 10; the paper's in brackets."
    )
    factors = dict(beta_f=0.1, gamma_i=10, rho_i=0.1)
    b, g, r = factors
    columns = [[b], [g], [r], [b, g], [b, r], [g, r], [b, g, r]]
    printed = {
        "S": [0.17, 0, 0, 0.17, 0.17, 0.019, 0.15],
        "T": [-0.47, -0.27, 0, -0.67, -0.53, -0.4, -0.73],
        "U": [-0.6, 6, 0.8, 3, 0, 10, 5],
        "Q": [-0.44, -0.2, 0.04, -0.52, -0.44, -0.28, -0.6],
        "P + R": [0.18, 0.05, 0.03, 0.20, 0.18, 0.11, 0.25],
    }
    ours = np.array(
        [
            [change(crack, x, 10, **{k: factors[k] for k in keys}) for keys in columns]
            for x in printed
        ]
    )
    theirs = np.array(list(printed.values()))
    cells = np.vectorize(lambda a, b: f"{round(a, 2) + 0.0:.2f} ({b:g})")(
        report.record("fig27", ours), theirs
    )
    report.table(["", *map(" and ".join, columns)], [[x, *row] for x, row in zip(printed, cells)])
    close = int((abs(ours - theirs) <= np.maximum(0.05, abs(theirs) / 4)).sum())
    evidence = f"{report.record('fig27.close', close)} of {ours.size} are within 0.05 or a quarter"
    report.check(
        "The entries of the table",
        evidence,
        close == ours.size,
        remark="the entries are read as fractions, though the paper calls them percents",
    )
    users = ours[3, :3]
    report.check(
        "beta_f lowers use most, then gamma_i, then rho_i", users, np.all(np.diff(users) > 0)
    )

    names = " ".join(LEVERS.values()).split()
    ranges = {name: (crack.params[name] / 2, crack.params[name] * 2) for name in names}
    spread = bk.sensitivity(crack, lambda model: bk.simulate(model, 10)["T"][-1], ranges, seed=1)
    report.record("prcc", list(spread.prcc.values()))
    caption = """Partial rank correlations with the pregnant women who use in year 10, as all the
        levers vary at once between half and twice their values; and those samples, over beta_f."""
    with report.figure("prcc", caption, 1, 2, size=(8.6, 3.4)) as (left, right):
        spread.plot(left).set_xlabel("PRCC with the pregnant women who use")
        right.plot(spread.samples["beta_f"], spread.outputs, ".", markersize=2, gid="samples")
        right.set(xlabel=typeset("beta_f"), ylabel=NAMES["T"])


if __name__ == "__main__":
    main(run)
