"""Crack cocaine use among men and among women, who may be pregnant. Time is in years.

Men: X do not use, Y use, Z are in rehabilitation or in jail, W have left the drug for good.
Women: P do not use, Q use, R are in rehabilitation; S, T and U are the same three, pregnant.
Only men recruit. One list of flows gives the paper's four models in fractions of each sex (`model`,
`mortality`, `jail` and `rehabilitation`), and `counts`, in individuals, for the jump process.

Section 6 of the paper drops the outflow eps*Z from Z and the deaths w*Q and w*T from Q and T, so
that its fractions do not sum to one. Flows cannot make that mistake.

Source: A. Ortiz, D. Murillo, F. Sánchez and C. Kribs-Zaleta, "Preventing crack babies: different
approaches of prevention", sections 2 to 6. The parameters are those of its program listing, and
the initial state is that of its section 5.
"""

import re

import bifkit as bk

Flow = tuple[str | None, str | None, str]

FLOWS: list[Flow] = [
    ("X", "Y", "beta_m*X*Y/men"),
    ("Y", "Z", "gamma_m*Y"),
    ("Z", "Y", "rho_m*Z"),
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
    *[(state, None, f"mu*{state}") for state in "XYZPQRSTU"],
    ("Y", None, "d*Y"),
    ("Z", None, "g*Z"),
    ("Q", None, "w*Q"),
    ("T", None, "w*T"),
]
LEAVING: list[Flow] = [("Z", "W", "eps*Z"), ("W", None, "mu*W")]  # men leave the drug for good

PARAMS = dict(
    beta_m=0.0714,  # recruitment of men
    beta_f=0.0714,  # recruitment of women
    gamma_m=0.00578,  # men enter rehabilitation, or are arrested
    rho_m=0.32,  # men relapse, or are released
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


def _in_fractions(flows: list[Flow], men: str, params: dict[str, float]) -> bk.Model:
    # Each sex totals 1, and each death from the drug makes the survivors a larger fraction of it.
    return bk.Model.from_flows(
        [(source, target, re.sub("(wo)?men", "1", rate)) for source, target, rate in flows]
        + [(None, state, f"(d*Y + g*Z)*{state}") for state in men]
        + [(None, state, f"w*(Q + T)*{state}") for state in "PQRSTU"],
        params,
        init=dict(X=0.816, Y=0.184, P=0.9003, Q=0.0977, T=0.002),
        # Those deaths make the two sets repel: without the constraints, rounding errors would grow.
        constraints=[" + ".join(men) + " = 1", "P + Q + R + S + T + U = 1"],
    )


model = _in_fractions(FLOWS, "XYZ", PARAMS)  # section 2
mortality = model.replace(d=0.01, w=0.05)  # section 4
jail = mortality.replace(g=0.01, gamma_m=0.05, rho_m=0.01)  # section 5, Figure 12

# Section 6, Figure 17. The other sections must not have W even with eps = 0: a class that is safe
# from the drug would grow as a fraction, and make their endemic states unstable.
rehabilitation = _in_fractions(
    FLOWS + LEAVING, "XYZW", {**jail.params, "g": 0.02, "rho_m": 0.05, "eps": 0.01}
)

counts = bk.Model.from_flows(
    FLOWS,
    PARAMS,
    init=dict(X=4080, Y=920, P=4502, Q=488, T=10),
    definitions="men = X + Y + Z; women = P + Q + R + S + T + U",
)
