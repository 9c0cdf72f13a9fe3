"""Ecstasy use driven by peer pressure, among people aged 13 to 25.

The fractions are: x, those who stay away from raves and clubs; y, those who go and do not use the
drug; z, users; w, former users who still go. Time is in months. The parameters are the paper's
Table 2 and the initial state is the one that its simulations start from.

Source: M. Castillo-Garsow, L. Henson, M. Mejran and K. R. Ríos-Soto, "Raves, clubs, and ecstasy:
the impact of peer pressure", Cornell University technical report BU-1581-M (2001), equations 5-8.
"""

import bifkit as bk

model = bk.Model(
    """
    x' = mu + (delta_s*y - eps*(y + z) + delta_v*w - mu)*x
    y' = eps*x*(y + z) - (phi*z + delta_s*x + mu)*y
    z' = (phi*y + alpha*w - (gamma*(1 - z) + tau + mu))*z
    w' = (gamma*(1 - z) + tau)*z - (delta_v*x + alpha*z + mu)*w
    """,
    params=dict(
        mu=0.007,  # ageing and death
        eps=0.0391,  # pressure to go to raves
        phi=0.275,  # pressure to use the drug
        tau=0.016,  # recovery without pressure
        gamma=0.011,  # recovery under pressure
        alpha=0.5,  # relapse
        delta_v=0.05,  # former users stop going to raves
        delta_s=0.032,  # non-users stop going to raves
    ),
    init=dict(x=0.85, y=0.08, z=0.07, w=0),
    domain="nonnegative",
    constraints=["x + y + z + w = 1"],
)
