"""The part of the crack study on section 7: the model with age structure."""

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import quad

import bifkit as bk
from bifkit.models import crack
from bifkit.studies import Report

INFECTED = ["Y", "Z"]
MEN_BY_AGE = """
    B = integral(c*Y)/integral(c*(X + Y + Z))
    X' = -beta_m*c*B*X - mu*X
    Y' = beta_m*c*B*X + rho_m*Z - (gamma_m + mu)*Y
    Z' = gamma_m*Y - (rho_m + mu)*Z
    X(0) = 1
"""
WOMEN_BY_AGE = """
    P' = lam1*S - (beta_f*c*B + phi1 + mu)*P
    Q' = beta_f*c*B*P + lam2*T + rho1*R - (gamma1 + phi2 + mu)*Q
    R' = gamma1*Q + lam3*U - (rho1 + phi3 + mu)*R
    S' = phi1*P - (beta_f*c*B + lam1 + mu)*S
    T' = beta_f*c*B*S + phi2*Q + rho2*U - (lam2 + gamma2 + mu)*T
    U' = gamma2*T + phi3*R - (lam3 + rho2 + mu)*U
    P(0) = 1
"""


def age(report: Report) -> None:
    with_constant_rates(report)
    convergence(report)
    with_contacts_by_age(report)


def with_constant_rates(report: Report) -> None:
    report.section(
        "Age structure (section 7)",
        """The printed equations add births at every age, have rho_m Y for rho_m Z, leave out the
        users' deaths, and have men in the first equation for women. These are corrected here.""",
    )
    lifelong = bk.epi.age_model(MEN_BY_AGE, {**crack.params, "c": 1}, ages=(0, 100, math.inf))
    number = report.record("age.R0", bk.epi.age_r0(lifelong, INFECTED))
    plain = bk.epi.r0(crack, INFECTED).value
    printed = lifelong.params["beta_m"] / (lifelong.params["gamma_m"] + lifelong.params["rho_m"])
    report.check(
        "Equation 35 is R0; for constant rates it is beta_m c/(gamma_m + rho_m)",
        f"that is {printed:.7g}; the integral formula gives {number:.10g}, section 2 {plain:.10g}",
        math.isclose(printed, number, rel_tol=1e-6),
    )


def convergence(report: Report) -> None:
    """With constant rates and a last age, a cohort's share of users has a closed form."""
    mu, gamma, rho, last, k = 0.02, 0.05, 0.1, 80, 0.15
    users = quad(
        lambda a: (rho * a / k - gamma * math.expm1(-k * a) / k**2) * math.exp(-mu * a), 0, last
    )
    exact = -math.expm1(-mu * last) / mu / users[0]
    rates, rows = dict(beta_m=0.04, gamma_m=gamma, rho_m=rho, mu=mu, c=1), []
    for cells in (4, 8, 16, 32):
        model = bk.epi.age_model(MEN_BY_AGE, rates, ages=(0, last), cells=cells)
        onset = bk.continue_equilibria(model, {"beta_m": (0.04, 0.05)}).point("BP1")["beta_m"]
        rows.append([cells, onset, abs(onset / exact - 1)])
    errors = report.record("age.errors", np.array(rows)[:, 2])
    orders = ["", *(f"{order:.2f}" for order in np.log2(errors[:-1] / errors[1:]))]
    report.text(
        f"""With mu = {mu}, gamma_m = {gamma}, rho_m = {rho} and a last age of {last}, the closed
        form puts R0 = 1 at beta_m = {exact:.10g}. The scheme in age is of third order; these are
        the branch points of the discretised model."""
    )
    report.table(
        ["age classes", "beta_m", "relative error", "order"],
        [[*r, o] for r, o in zip(rows, orders)],
    )


def with_contacts_by_age(report: Report) -> None:
    mu, last = 0.02, 80
    text = f"{MEN_BY_AGE}{WOMEN_BY_AGE}c = 4*exp(-((a - 25)/12)^2)"
    both = bk.epi.age_model(text, {**crack.params, "mu": mu}, {"Y": 0.01}, ages=(0, last), cells=24)
    course = bk.simulate(both, 150, times=np.linspace(0, 150, 76))
    caption = f"""All nine compartments by age. The paper gives no rates by age: contacts that
        peak at 25 and mu = {mu} are assumed, so R0 = {bk.epi.age_r0(both, INFECTED):.4g}."""
    with report.figure("age_structure", caption, 1, 2, size=(8, 3.2)) as (left, right):
        course.plot("Y/(X + Y + Z)", ax=left, label="men")
        course.plot("(Q + T)/(P + Q + R + S + T + U)", ax=left, label="women")
        left.set(xlabel="years", ylabel="fraction who use")
        left.legend()
        for name, label in (("Y", "men"), ("Q + T", "women"), ("T", "pregnant women")):
            right.plot(*bk.epi.age_profile(course.final, name), label=label)
        right.set(xlabel="age", ylabel="users in year 150, per birth")
        right.legend()
