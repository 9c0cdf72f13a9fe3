"""A cocaine epidemic with light (L), moderate (M) and heavy (H) users and recent quitters (Q).

Users recruit new users, at the rate I; heavy users and quitters give the drug a bad name and so
hold recruitment back. Time is in years and people are in millions. The initial state is 1977's.

Source: J. P. Caulkins, A. Gragnani, G. Feichtinger and G. Tragler, "High and low frequency
oscillations in drug epidemics".
"""

import bifkit as bk

model = bk.Model(
    """
    I = tau + s*(L + M)*exp(-q*(H + alpha*Q)/(L + K))
    L' = I - (a + b)*L
    M' = b*L - g*M
    H' = h*M - delta*H
    Q' = a*L - mu*Q
    """,
    params=dict(
        a=0.52,  # light users quit
        b=0.4,  # light users become moderate users
        g=0.15,  # moderate users leave that class
        mu=1,  # quitters are forgotten
        h=0.07,  # moderate users become heavy users
        delta=0.062,  # heavy users quit
        tau=0.05,  # people who start of their own accord
        s=6,  # people recruited by each user while the drug has no bad name
        q=3.5,  # deterrent effect of a bad name
        alpha=2,  # weight of a quitter in that name, against a heavy user
        K=1,  # keeps the name mild while there are few users
    ),
    init=dict(L=1, M=2.533, H=0.413, Q=0.351),
    domain="nonnegative",
)
