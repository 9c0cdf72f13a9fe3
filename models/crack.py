"""Crack cocaine use among men and among women, who may be pregnant. Time is in years.

Men: X do not use, Y use, Z are in rehabilitation or in jail, W have left the drug for good.
Women: P do not use, Q use, R are in rehabilitation; S, T and U are the same three, pregnant.
Only men recruit. One list of flows gives `model`, in fractions of each sex as in the paper, and
`counts`, in individuals, for the jump process. `VARIANTS` holds the paper's other settings.

Section 6 of the paper drops the outflow eps*Z from Z and the deaths w*Q and w*T from Q and T, so
that its fractions do not sum to one. Flows cannot make that mistake.

Source: A. Ortiz, D. Murillo, F. Sánchez and C. Kribs-Zaleta, "Preventing crack babies: different
approaches of prevention", sections 2 to 6. The parameters are those of its program listing, and
the initial state is that of its section 5.
"""

import re

import bifkit as bk

MEN, WOMEN = "XYZW", "PQRSTU"

FLOWS = [
    ("X", "Y", "beta_m*X*Y/men"),
    ("Y", "Z", "gamma_m*Y"),
    ("Z", "Y", "rho_m*Z"),
    ("Z", "W", "eps*Z"),
    ("P", "Q", "beta_f*P*Y/men"),
    ("Q", "R", "gamma1*Q"),
    ("R", "Q", "rho1*R"),
    ("S", "T", "beta_f*S*Y/men"),
    ("T", "U", "gamma2*T"),
    ("U", "T", "rho2*U"),
    # Pregnancy, and its end.
    ("P", "S", "phi1*P"),
    ("Q", "T", "phi2*Q"),
    ("R", "U", "phi3*R"),
    ("S", "P", "lam1*S"),
    ("T", "Q", "lam2*T"),
    ("U", "R", "lam3*U"),
    # Births make up for natural deaths, but not for those from the drug.
    (None, "X", "mu*men"),
    (None, "P", "mu*women"),
    *[(state, None, f"mu*{state}") for state in MEN + WOMEN],
    ("Y", None, "d*Y"),
    ("Z", None, "g*Z"),
    ("Q", None, "w*Q"),
    ("T", None, "w*T"),
]

PARAMS = dict(
    beta_m=0.0714,  # recruitment of men
    beta_f=0.0714,  # recruitment of women
    gamma_m=0.00578,  # men enter rehabilitation, or are arrested
    rho_m=0.32,  # men relapse, or are released
    eps=0.0,  # men leave the drug for good
    gamma1=0.007108,  # women enter rehabilitation
    gamma2=0.014967,  # pregnant women do
    rho1=0.22,  # women relapse
    rho2=0.01,  # pregnant women do
    phi1=0.028489,
    phi2=0.023313,
    phi3=0.049089,
    lam1=0.8,
    lam2=0.7,
    lam3=0.75,
    mu=4e-5,
    d=0.0,  # deaths of men who use
    g=0.0,  # deaths of men in jail
    w=0.0,  # deaths of women who use
)

#: Changes for ``model.replace``: sections 2 and 4, and the settings of Figures 12 and 17.
VARIANTS: dict[str, dict[str, float]] = {
    "basic": {},
    "mortality": dict(d=0.01, w=0.05),
    "jail": dict(d=0.01, w=0.05, g=0.01, gamma_m=0.05, rho_m=0.01),
    "jail and rehabilitation": dict(d=0.01, w=0.05, g=0.02, eps=0.01, gamma_m=0.05, rho_m=0.05),
}

model = bk.Model.from_flows(
    # Each sex totals 1, and each death from the drug makes the survivors a larger fraction of it.
    [(source, target, re.sub("(wo)?men", "1", rate)) for source, target, rate in FLOWS]
    + [(None, state, f"(d*Y + g*Z)*{state}") for state in MEN]
    + [(None, state, f"w*(Q + T)*{state}") for state in WOMEN],
    PARAMS,
    init=dict(X=0.816, Y=0.184, P=0.9003, Q=0.0977, T=0.002),
    # Deaths make these two sets repel, so rounding errors would grow without the constraints.
    constraints=["X + Y + Z + W = 1", "P + Q + R + S + T + U = 1"],
)

counts = bk.Model.from_flows(
    FLOWS,
    PARAMS,
    init=dict(X=4080, Y=920, P=4502, Q=488, T=10),
    definitions="men = X + Y + Z + W; women = P + Q + R + S + T + U",
)
