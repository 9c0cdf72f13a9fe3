"""High-risk drinking on a university campus, and the smoking model that it comes from.

P are potential drinkers and A drinkers, among N students who stay 1/mu years. beta is the estimate
that makes 52% of them drink at equilibrium, and the initial state is that of the year 2000.
In `smoking`, S smoke and Q have quit for good. The paper gives it no values: it has the campus's
here, with a rate of quitting chosen for illustration.

Source: an untitled report on drinking at Kent State University, which uses a survey of April 2002.
"""

import bifkit as bk

model = bk.Model.from_flows(
    [(None, "P", "mu*N"), ("P", "A", "beta*P*A/N"), ("P", None, "mu*P"), ("A", None, "mu*A")],
    params=dict(beta=1 / 1.92, mu=0.25, N=23500),
    init=dict(P=11515, A=11985),
    constraints=["P + A = N"],
)

smoking = bk.Model.from_flows(
    [
        (None, "P", "mu*N"),
        ("P", "S", "beta*P*S/N"),
        ("S", "Q", "gamma*S"),
        *[(state, None, f"mu*{state}") for state in "PSQ"],
    ],
    params=dict(beta=1 / 1.92, mu=0.25, gamma=0.1, N=23500),
    init=dict(P=11515, S=11985, Q=0),
    constraints=["P + S + Q = N"],
)
