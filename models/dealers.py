"""Addicts (x) and dealers (y), as fractions of a population, under a constant enforcement effort z.

Time is in years. The paper gives no reference value of z or mu; these are those of its Fig. 1b,
where the drug-free state and an established market are both stable.

Source: A. Gragnani, G. Feichtinger and S. Rinaldi, "Dynamics of drug consumption: a theoretical
model", IIASA Working Paper WP-94-77 (1994), equations 5 and 6.
"""

import bifkit as bk

model = bk.Model(
    """
    A = (a + b*x)*(1 - x)^2      # people who decide to try the drug
    consumption = x*y/(h + y)
    x' = A*y/(h + y) - (d + r*mu*z)*x
    y' = y*((c*x + f*A - e*(1 - mu)*z)/(h + y) - d - s)
    """,
    params=dict(
        a=5e-4,  # recruitment for personal reasons
        b=5e-3,  # recruitment by addicts
        c=5e-3,  # lure of dealing: rises with the price, falls with the punishment
        d=0.01,  # death rate
        e=0.4,  # efficiency of the police
        f=0.1,  # share of new addicts who are forced to deal
        h=5e-4,  # number of dealers at which half of the buyers find one
        r=1,  # efficiency of therapy
        s=0.05,  # retirement rate of dealers
        mu=0.1,  # share of the effort that goes to therapy
        z=5e-4,  # total effort
    ),
    init=dict(x=0.06, y=0.003),
    domain={"x": (0, 1), "y": (0, 1)},
)
