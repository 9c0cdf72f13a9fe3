"""High-risk drinking on a university campus.

Recomputes a report on drinking at Kent State University, which adapts a model of smoking. Of N
students, P are potential drinkers and A drink; time is in years. The survey data that the report
plots are not in its text, so the forecast is not compared with them.
"""

from __future__ import annotations

import numpy as np
import sympy

import bifkit as bk
from bifkit.models import drinking
from bifkit.models.drinking import smoking
from bifkit.studies import Report, main

N, MU = drinking.params["N"], drinking.params["mu"]
SURVEYS = {"52% drink": 0.52 * N, "12,339 drink": 12339}  # the report's two readings of A*
ESTIMATES = {name: drinking.replace(beta=MU * N / (N - A)) for name, A in SURVEYS.items()}


def run(report: Report) -> None:
    thresholds(report)
    forecast(report)
    age(report)


def endemic(model: bk.Model) -> bk.Point:
    return min(bk.find_equilibria(model), key=lambda point: point["P"])


def thresholds(report: Report) -> None:
    report.section("Thresholds")
    caption = (
        "Equilibria against R0. The smoking model has an assumed rate of quitting, 0.1 a year."
    )
    cases = {"smoking": (smoking, "S"), "drinking": (drinking, "A")}
    onsets = {name: bk.epi.threshold(model, "beta", [x]) for name, (model, x) in cases.items()}
    rows = []
    with report.figure("thresholds", caption, 1, 2) as panels:
        for ax, (name, (model, users)) in zip(panels, cases.items()):
            r0, onset = bk.epi.r0(model, [users]), onsets[name]
            onset.plot(f"{users}/N", ax).set(title=name, ylabel="fraction of students")
            report.record(f"{name}.R0", r0.value)
            report.record(f"{name}.threshold", onset.value)
            rows.append([name, f"`{r0.expression}`", r0.value, onset.value, onset.direction])
    report.table(["model", "R0", "value", "beta at R0 = 1", "direction"], rows)

    r0, (beta, mu, size) = bk.epi.r0(drinking, ["A"]), sympy.symbols("beta mu N")
    report.check("R0 = beta/mu", f"`{r0.expression}`", r0.expression == beta / mu)
    for factor, verdict in ((0.8, "stable"), (r0.value, "unstable")):
        free = min(bk.find_equilibria(drinking.replace(beta=factor * MU)), key=lambda x: x["A"])
        claim = f"At R0 = {factor:.3g} the state without drinkers is {verdict}"
        report.check(
            claim, f"eigenvalue {free.eigenvalues[0].real:.6g}", free.stable == (factor < 1)
        )
    state, (slope, rest) = endemic(drinking), bk.epi.endemic_polynomial(drinking, "P").all_coeffs()
    report.check(
        "The endemic state has P = N mu/beta and is stable",
        f"P = `{-rest / slope}` = {state['P']:.7g}, eigenvalue {state.eigenvalues[0].real:.6g}",
        state.stable and -rest / slope == size * mu / beta,
    )
    state = endemic(smoking)
    values = report.record("smoking.endemic", [state[name] for name in "PSQ"])
    report.text(
        f"""The smoking model's endemic state is {"stable" if state.stable else "unstable"}, at
        (P, S, Q) = ({", ".join(f"{value:.1f}" for value in values)}). By reading: the new drinkers
        that one drinker makes in a year are beta, not 1/beta as the report says."""
    )
    for name, (model, users) in cases.items():
        report.section(f"The derivation for {name}")
        report.derivation(onsets[name], bk.epi.endemic_polynomial(model, users))


def forecast(report: Report) -> None:
    report.section("The forecast for 2000 to 2003")
    courses = {name: bk.simulate(model, 3) for name, model in ESTIMATES.items()}
    # Without the constraint P + A = N the whole plane is open, as in the report's figure.
    plane = bk.Model(drinking.equations, drinking.params, drinking.init, "nonnegative")
    caption = """The phase plane with the orbit from 2000, and the drinkers under each estimate of
        beta. The dotted lines are their limits."""
    with report.figure("forecast", caption, 1, 2, size=(8.6, 4)) as (left, right):
        window = {"P": (10_800, 11_800), "A": (11_700, 12_700)}
        bk.phase_portrait(plane, window, ax=left, starts=[dict(drinking.init)], legend=False)
        left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1.2)
        left.set(xlabel="potential drinkers $P$", ylabel="drinkers $A$")
        years = np.linspace(0, 3, 31)
        for name, course in courses.items():
            label = rf"{name}: $\beta$ = {course.model.params['beta']:.4f}"
            (line,) = right.plot(2000 + years, course(years, "A"), label=label)
            right.plot([2000, 2003], [endemic(course.model)["A"]] * 2, ":", color=line.get_color())
        right.set(xlabel="year", ylabel="drinkers $A$", xticks=range(2000, 2004))
        right.legend(loc="lower right")

    rows = []
    for key, (name, course) in zip(("percent", "count"), courses.items()):
        model, drinkers = course.model, report.record(f"{key}.forecast", course([1, 2, 3], "A"))
        r0 = report.record(f"{key}.R0", bk.epi.r0(model, ["A"]).value)
        rows.append([name, model.params["beta"], r0, endemic(model)["A"], *drinkers])
    report.table(["estimate", "beta", "R0", "A*", "2001", "2002", "2003"], rows)
    first, second = ESTIMATES.values()
    report.compare("From A* = 0.52 N, 1/beta is", "1.92", 1 / first.params["beta"])
    report.compare("From A* = 12,339, beta is", "0.526", second.params["beta"])
    cause = f"12,339 is {12339 / N:.1%} of N, so there are two estimates of beta"
    report.compare("A* = 0.52 N is", "12339", endemic(first)["A"], otherwise=cause)
    gains = [course["A"][-1] - course["A"][0] for course in courses.values()]
    report.check("The drinkers increase over three years", gains, min(gains) > 0)


BY_AGE = """
    P' = -starting - mu*P
    A' = starting - mu*A
    P(0) = entrants
"""
PROPOSED = "starting = q*integral(A)*P*A/(P + A)"
COMPLETED = "starting = q*if(a < 21, 1, legal)*P*integral(A)/integral(P + A)"


def age(report: Report) -> None:
    report.section(
        "The proposed age model",
        """The report leaves this model incomplete. These assumptions complete it; the numbers that
        follow rest on them, and are no forecast.

        1. S in the equation for A is a misprint for A.
        2. The report gives no boundary condition. Students enter at 17 and do not yet drink, which
           replaces the births mu N at every age. The intake keeps N students on campus.
        3. They leave at the rate 1/4 a year, and all have left by 30. With the report's mu = 0
           after 30, nobody older would ever leave.
        4. The report's beta = q ∫A, times P A/N, is quadratic in the drinkers. Here a student
           starts at the rate q ∫A/∫N, so that drinkers of every age recruit.
        5. The legal age of 21 multiplies that rate by a factor: 1 for no effect, or 2.
        6. q is fitted so that 52% drink at equilibrium.""",
    )
    params = dict(q=1, legal=1, mu=MU, entrants=N * MU / -np.expm1(-MU * (30 - 17)))
    ages = (17, 21, 30)
    proposed = bk.epi.age_model(BY_AGE + PROPOSED, params, ages=ages, cells=12)
    number = report.record("age.proposed_R0", bk.epi.age_r0(proposed, ["A"]))
    cause = "a few drinkers can never invade, whatever q is"
    report.check(
        "The proposed model can have an epidemic", f"R0 = {number:g}", number > 0, otherwise=cause
    )

    model, rows = bk.epi.age_model(BY_AGE + COMPLETED, params, ages=ages, cells=12), []
    caption = """The completed model: its endemic states, with a square where R0 = 1, and who drinks
        when 52% of all students do."""
    with report.figure("age_model", caption, 1, 2, size=(8, 3.3)) as (left, right):
        for legal, colour in ((1, "C0"), (2, "C1")):
            free = bk.continue_equilibria(model.replace(legal=legal, q=0.1), {"q": (0.1, 0.4)})
            onset = free.point("BP1")
            branch = bk.continue_equilibria(onset, {"q": (0.999 * onset["q"], 1)})
            fitted = branch.at({"A/(P + A)": 0.52})[0]
            q = fitted["q"]
            branch.plot("q", "A/(P + A)", ax=left, color=colour, labels=False)
            right.plot(
                *bk.epi.age_profile(fitted, "A/(P + A)"),
                color=colour,
                label=f"factor {legal} from age 21",
            )
            values = [onset["q"], q, bk.epi.age_r0(model.replace(legal=legal, q=q), ["A"])]
            rows.append([legal, *report.record(f"age.legal{legal}", values)])
        left.set(xlabel="rate of recruitment $q$", ylabel="fraction who drink", ylim=(-0.03, 1))
        right.set(xlabel="age", ylabel="fraction who drink", ylim=(-0.03, 1.03))
        right.legend(loc="lower right")
    report.table(["factor from age 21", "q at R0 = 1", "fitted q", "R0 there"], rows)


if __name__ == "__main__":
    main(run)
