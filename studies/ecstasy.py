"""Raves, clubs and ecstasy: backward bifurcation and the effect of education.

Recomputes Figs 2 to 18 of M. Castillo-Garsow, L. Henson, M. Mejran and K. R. Ríos-Soto, "Raves,
clubs, and ecstasy: the impact of peer pressure", Cornell University report BU-1581-M (2001). States
are the fractions (x, y, z, w): outside the club scene, susceptible, using and recovered. Time is
in months. Rc is the reproduction number of the scene, and R0 that of the drug within it.

Several parameter sets are misprinted in the paper. Each is checked as printed and again as it must
have been meant; the figures use the mended sets. In them, stable equilibria are solid and unstable
ones dashed; LP is a fold and BP a transcritical point.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import bifkit as bk
from bifkit.models import ecstasy
from bifkit.plotting.style import BLACK, GREEN, GREY, SKY, VERMILION
from bifkit.studies import Report, main
from bifkit.studies._ecstasy_education import draw_equilibria, education, users_after

CLASSES = {"x": "non-core $x$", "y": "susceptible $y$", "z": "users $z$", "w": "recovered $w$"}
USERS, SCENE = ["z"], ["y", "z", "w"]

EXAMPLE = ecstasy.replace(
    phi=0.1,
    mu=0.0174,
    eps=0.25,
    delta_s=0.22819,
    delta_v=0.0075,
    gamma=0.0065,
    tau=0.0045,
    alpha=0.8,
)
CASES = {
    4: ecstasy.replace(phi=0.007, eps=0.03),
    5: ecstasy.replace(phi=2.75),
    6: ecstasy.replace(eps=0.03),
    7: ecstasy,
}


def run(report: Report) -> None:
    example(report)
    four_cases(report)
    below_the_scene_threshold(report)
    below_the_drug_threshold(report)
    education(report)
    derivations(report)


def rc(model: bk.Model) -> Any:
    number = bk.epi.r0(model, SCENE)
    number.name = "R_c"
    return number


def r0(model: bk.Model) -> Any:
    """Return R0 at the ecstasy-free state even if, as when Rc < 1, that state is not feasible."""
    mu, eps, delta_s = (model.params[name] for name in ("mu", "eps", "delta_s"))
    return bk.epi.r0(model, USERS, at={"x": mu / (eps - delta_s)}, check=False)


def state(point: bk.Point) -> list[float]:
    return [point[name] for name in CLASSES]


def equilibria(model: bk.Model) -> list[bk.Point]:
    """Return the equilibria: core-free, ecstasy-free, then endemic with more and more users."""
    return sorted(bk.find_equilibria(model), key=lambda point: (round(point["z"], 9), point["y"]))


def endemic(model: bk.Model) -> list[bk.Point]:
    return [point for point in equilibria(model) if point["z"] > 1e-9]


def stability(points: list[bk.Point]) -> str:
    return ", ".join("stable" if point.stable else "unstable" for point in points) or "none"


def draw_onset(panels: list[Any], onset: bk.epi.Threshold, first: int) -> None:
    """Draw the recovered and the users over R0, as the paper's figures from number `first`."""
    for figure, (ax, name) in enumerate(zip(panels, "wz"), first):
        onset.plot(name, ax, legend=name == "z").set(title=f"Fig. {figure}", ylabel=CLASSES[name])


def example(report: Report) -> None:
    report.section("The example of section 3.3")
    test: Any = bk.epi.threshold(EXAMPLE, "phi", USERS)
    caption = """**Figs 2 and 3.** A backward bifurcation as phi varies, with delta_s = 0.22819:
        endemic states exist from the fold, far below R0 = 1."""
    with report.figure("fig02-03_example", caption, 1, 2, size=(7.6, 3.6)) as panels:
        draw_onset(panels, test, 2)
    report.record("example.fold_phi", test.fold["phi"])
    report.record("example.transcritical_phi", test.value)

    misprinted = EXAMPLE.replace(delta_s=0.22189)
    typo = "two digits are swapped; 0.22819 gives the printed numbers"
    report.compare("With delta_s = 0.22189, R0 is", "0.7120", r0(misprinted).value, otherwise=typo)
    count = len(endemic(misprinted))
    report.check("With that value there are two endemic states", count, count == 2, otherwise=typo)
    report.compare("With 0.22819, R0 is", "0.7120", r0(EXAMPLE).value, key="example.R0")
    scene = rc(EXAMPLE).value
    report.compare("Rc is", "1.001796", scene, key="example.Rc", otherwise="one zero too many")
    _, *points = equilibria(EXAMPLE)
    for point, name, printed in zip(
        points,
        ("The ecstasy-free state", "E1", "E2"),
        ("0.7978, 0.2022", "0.7222, 0.2735, 0.002942, 0.001283", "0.0853, 0.1759, 0.7313, 0.0076"),
        strict=True,
    ):
        report.compare(f"{name} is", printed, state(point)[: printed.count(",") + 1])
    report.record("example.equilibria", [state(point) for point in points])
    found = stability(points)
    report.check("Of these three, only E1 is unstable", found, found == "stable, unstable, stable")
    ends = [residual(w, **EXAMPLE.params) for w in (0.0, 1.0)]
    report.compare("F(0) and F(1) are", "-0.00003859, 0.4071", ends, key="example.F")
    report.check("R0 < 1 makes F(0) negative", ends[0], ends[0] < 0)
    report.record("example.a_b", [test.a, test.b])
    report.check("The bifurcation is backward", direction(test), test.direction == "backward")
    report.text(
        """F is taken from the paper's program, since equations 25 and 26 have wrong signs. The
        coefficients a and b are those of Castillo-Chavez and Song: a > 0 means backward."""
    )
    polynomial = bk.epi.endemic_polynomial(EXAMPLE, "z", keep=[])
    users = [float(x) for x in polynomial.nroots() if x.is_real and 0 < x < 1]
    report.record("example.polynomial_roots", users)
    roots = " and ".join(f"{x:.7g}" for x in users)
    report.text(
        f"""In place of F, the endemic states are the roots of a polynomial of degree
        {polynomial.degree()} in z. Those in (0, 1) are {roots}."""
    )


def residual(w: float, **p: float) -> float:
    """Return F(w), whose roots are the endemic states, as the paper's program defines it."""
    leaving = p["gamma"] + p["tau"] + p["mu"] - p["alpha"] * w
    b = leaving - p["mu"] - p["delta_v"] * w * (p["gamma"] / p["phi"] - 1)
    c = w * (p["delta_v"] * (1 - w - leaving / p["phi"]) + p["mu"])
    z = (b - np.sqrt(b * b - 4 * p["gamma"] * c)) / (2 * p["gamma"])
    y = (leaving - p["gamma"] * z) / p["phi"]
    exchange = y * (p["delta_s"] - p["eps"]) - p["eps"] * z
    return y * (p["phi"] * z + p["mu"]) + (1 - w - y - z) * exchange


def direction(test: Any) -> str:
    return f"{test.direction} at {test.value:.10g}, with a = {test.a:.6g} and b = {test.b:.6g}"


def four_cases(report: Report) -> None:
    report.section("The four cases")
    numbers = {figure: (rc(model).value, r0(model).value) for figure, model in CASES.items()}
    caption = "**Figs 4 to 7.** Each run starts from (0.85, 0.08, 0.07, 0)."
    with report.figure("fig04-07_cases", caption, 2, 2, size=(7.6, 5.8), sharey=True) as panels:
        for ax, (figure, model) in zip(panels, CASES.items()):
            orbit = bk.simulate(model, 600)
            for name, colour in zip(CLASSES, (BLACK, SKY, VERMILION, GREEN)):
                orbit.plot("t", name, ax=ax, color=colour, label=CLASSES[name])
            title = "Fig. {}: $R_c$ = {:.4f}, $R_0$ = {:.4f}".format(figure, *numbers[figure])
            ax.set(title=title, xlabel="months", ylabel="fraction", xlim=(0, 600))
            ax.label_outer()
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    ends = {k: bk.simulate(model, 20_000)(20_000) for k, model in CASES.items()}
    for figure, model in CASES.items():
        report.record(f"fig{figure}.Rc_R0", numbers[figure])
        report.record(f"fig{figure}.endemic", [state(point) for point in endemic(model)])

    mu, eps, delta_s = (CASES[4].params[name] for name in ("mu", "eps", "delta_s"))
    report.compare(
        "Fig. 4: equation 9, Rc = (eps - delta_s)/mu, gives",
        "0.76923",
        (eps - delta_s) / mu,
        otherwise="every printed Rc is eps/(mu + delta_s), as the next-generation matrix gives; "
        "the two equal 1 together",
    )
    report.compare("Fig. 4: Rc and R0 are", "0.76923, 0.92647", numbers[4])
    report.check(
        "Fig. 4: everyone leaves the scene", f"x tends to {ends[4][0]:.7f}", ends[4][0] > 0.999
    )

    misprinted = CASES[4].replace(phi=2.75)
    report.compare(
        "Fig. 5: if only phi changes, to 2.75, Rc and R0 are",
        "1.0026, 1.1392",
        [rc(misprinted).value, r0(misprinted).value],
        otherwise="eps changes too, to 0.0391",
    )
    report.compare("Fig. 5: with eps = 0.0391 they are", "1.0026, 1.1392", numbers[5])
    report.compare("Fig. 5: the run ends at", "0.1999, 0.0028, 0.7616, 0.0357", ends[5])

    misprinted = CASES[4].replace(mu=0.275)
    report.compare(
        "Fig. 6: with phi = 0.007 and mu = 0.275, Rc and R0 are",
        "0.76923, 36.3971",
        [rc(misprinted).value, r0(misprinted).value],
        otherwise="the two values are swapped",
    )
    report.compare("Fig. 6: with them swapped back, Rc and R0 are", "0.76923, 36.3971", numbers[6])
    number = r0(CASES[6])
    report.check(
        "Fig. 6: that R0 is a reproduction number",
        f"it belongs to a state with y = {number.equilibrium['y']:.4g}",
        not number.problems,
        otherwise="while Rc < 1 there is no ecstasy-free state to invade",
    )
    lower, upper = endemic(CASES[6])
    report.compare("Fig. 6: E1 is", "0.7906, 0.0676, 0.1134, 0.0283", state(lower))
    report.compare("Fig. 6: E2 is", "0.2860, 0.0299, 0.6468, 0.0373", state(upper))
    report.check(
        "Fig. 6: 8% susceptible is enough for an epidemic",
        f"z tends to {ends[6][2]:.7f}",
        ends[6][2] > lower["z"],
        otherwise="the paper's next sentences say, rightly, that use dies out",
    )
    change = CASES[7].params["eps"] - CASES[6].params["eps"]
    report.compare(
        "From Fig. 6 to Fig. 7, eps rises by", "0.001", change, otherwise="a digit is missing"
    )

    report.compare("Fig. 7: Rc and R0 are", "1.0026, 0.11392", numbers[7])
    _, free, lower, upper = equilibria(ecstasy)
    claim, slip = "Fig. 7: the ecstasy-free state is", "the last digits are off by one"
    report.compare(claim, "0.9858, 0.0142", state(free)[:2], otherwise=slip)
    report.compare("Fig. 7: E1 is", "0.8642, 0.1064, 0.0203, 0.0090", state(lower))
    report.compare("Fig. 7: E2 is", "0.2066, 0.0286, 0.7285, 0.0362", state(upper))
    found = stability([free, lower, upper])
    report.check("Fig. 7: only E1 is unstable", found, found == "stable, unstable, stable")
    later = report.record("fig7.users_after_12_years", users_after(ecstasy, 144))
    report.check("Fig. 7: use rises over twelve years", f"from 0.07 to {later:.7g}", later > 0.07)
    report.compare("Fig. 7: in the end the share of users is", "0.73", ends[7][2])


def below_the_scene_threshold(report: Report) -> None:
    report.section("Endemic use while Rc < 1")
    caption = """**Figs 8 and 9.** Equilibria as eps varies from Table 2. At Rc = 1 the ecstasy-free
        state branches off forwards. The endemic branch leaves that state later, at R0 = 1, and
        reaches back below Rc = 1. The last panel enlarges the two crossings."""
    with report.figure("fig08-09_over_Rc", caption, 1, 3, size=(10.2, 3.6)) as panels:
        diagram = bk.diagram(ecstasy, {"eps": (0.005, 0.05)}, cycles=False)
        for figure, (ax, name) in enumerate(zip(panels, "yzy"), 8):
            draw_equilibria(ax, diagram, rc(ecstasy), name)
            ax.set(title=f"Fig. {figure}", ylabel=CLASSES[name])
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        panels[2].set(title="Fig. 8, enlarged", xlim=(0.985, 1.045), ylim=(-0.008, 0.2))

    (fold,) = diagram.special("LP")
    report.record("table2.transcritical_eps", sorted(p["eps"] for p in diagram.special("BP")))
    report.compare(
        "Endemic use persists down to Rc =",
        "0.1795",
        rc(fold.model).value,
        key="table2.fold_Rc",
        otherwise="0.1795 is where eps = mu, a sufficient bound and not the fold",
    )
    weak, weaker = ecstasy.replace(eps=0.006999), r0(ecstasy.replace(eps=0.0069)).value
    report.compare(
        "At eps = 0.006999, Rc and R0 are",
        "0.1795, 10.3439",
        [rc(weak).value, r0(weak).value],
        otherwise=f"that R0 belongs to eps = 0.0069, which gives {weaker:.6g}",
    )
    count = len(equilibria(weak))
    report.check("With eps < mu only the core-free state is left", f"{count} in all", count == 1)
    for claim, infected in (("Rc", SCENE), ("R0", USERS)):
        test = bk.epi.threshold(ecstasy, "eps", infected)
        report.record(f"table2.eps_at_{claim}_1", [test.value, test.a, test.b])
        report.check(
            f"The bifurcation at {claim} = 1 is backward",
            f"in eps, {direction(test)}",
            test.direction == "backward",
            otherwise="the bistability is real, but there is one backward bifurcation, not two",
        )


def below_the_drug_threshold(report: Report) -> None:
    report.section("Endemic use while R0 < 1")
    number, test = r0(ecstasy), bk.epi.threshold(ecstasy, "phi", USERS)
    caption = (
        """**Figs 10 and 11.** Equilibria as phi varies from Table 2, whose R0 is the grey line."""
    )
    with report.figure("fig10-11_over_R0", caption, 1, 2, size=(7.6, 3.6)) as panels:
        draw_onset(panels, test, 10)
        for ax in panels:
            ax.axvline(number.value, color=GREY, linewidth=0.8)

    report.compare("To end an epidemic R0 must fall to", "0.015", test.fold_r0 or 0, key="R_e")
    report.record("table2.phi_at_R0_1", [test.value, test.a, test.b])
    report.check("The bifurcation is backward", direction(test), test.direction == "backward")


def derivations(report: Report) -> None:
    report.section("The derivation of Rc", "At the values of Table 2. Here Rc is written as R0.")
    report.derivation(bk.epi.threshold(ecstasy, "eps", SCENE))
    report.section("The derivation of R0")
    report.derivation(bk.epi.threshold(ecstasy, "phi", USERS))


if __name__ == "__main__":
    main(run)
