"""The time of an epidemic model's whole derivation, warm, with none of its algebra remembered."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from sympy.core.cache import clear_cache

import bifkit as bk
from benchmarks.table import Row

LIMIT = 3


class Epidemic(NamedTuple):
    """The equations have forms that are usual in the literature; the values are only plausible."""

    text: str
    params: dict[str, float]
    infected: list[str]
    parameter: str

    def model(self) -> bk.Model:
        return bk.Model(self.text, self.params, domain="nonnegative")


MID_SIZE = {
    "malaria": Epidemic(
        """
        Nh = Sh + Eh + Ih + Rh
        Nv = Sv + Ev + Iv
        bites = sv*sh/(sv*Nv + sh*Nh)
        dh = m1 + m2*Nh
        dv = n1 + n2*Nv
        on_h = bites*bh*Iv
        on_v = bites*(bv*Ih + br*Rh)
        Sh' = L + ph*Nh + rho*Rh - (on_h + dh)*Sh
        Eh' = on_h*Sh - (vh + dh)*Eh
        Ih' = vh*Eh - (g + d + dh)*Ih
        Rh' = g*Ih - (rho + dh)*Rh
        Sv' = pv*Nv - (on_v + dv)*Sv
        Ev' = on_v*Sv - (vv + dv)*Ev
        Iv' = vv*Ev - dv*Iv
        """,
        dict(
            L=0.033, ph=7.7e-05, pv=0.4, sv=0.6, sh=18, bh=0.02, bv=0.83, br=0.0083, vh=0.083,
            vv=0.1, g=0.0037, d=0.00035, rho=0.015, m1=4.2e-05, m2=1e-07, n1=0.14, n2=0.00023,
        ),
        ["Eh", "Ih", "Rh", "Ev", "Iv"],
        "sv",
    ),
    "vaccination": Epidemic(
        """
        N = S + V + E + P + A + I + H + R
        force = beta*(I + ep*P + ea*A + eh*H)/N
        S' = L + w*V + u*R - (force + v + mu)*S
        V' = v*S - ((1 - e)*force + w + mu)*V
        E' = force*(S + (1 - e)*V + z*R) - (s + mu)*E
        P' = s*E - (k + mu)*P
        A' = (1 - r)*k*P - (ga + mu)*A
        I' = r*k*P - (gi + h + di + mu)*I
        H' = h*I - (gh + dh + mu)*H
        R' = ga*A + gi*I + gh*H - (z*force + u + mu)*R
        """,
        dict(
            L=350, mu=3.5e-05, beta=0.6, ep=0.8, ea=0.5, eh=0.1, v=0.004, w=0.003, u=0.002, e=0.8,
            z=0.1, s=0.4, k=0.4, r=0.6, ga=0.2, gi=0.1, gh=0.12, h=0.03, di=0.002, dh=0.01,
        ),
        ["E", "P", "A", "I", "H"],
        "beta",
    ),
    "coinfection": Epidemic(
        """
        N = S + L + T + R + H + A + LH + TH + RH
        tb = bt*(T + et*TH)/N
        hiv = bh*(H + LH + TH + RH + ea*A)/N
        S' = P - (tb + hiv + mu)*S
        L' = (1 - f)*tb*(S + z*R) - (k + p*tb + hiv + mu)*L
        T' = f*tb*(S + z*R) + (k + p*tb)*L - (c + dt + hiv + mu)*T
        R' = c*T - (z*tb + hiv + mu)*R
        H' = hiv*(S + R) - (y*tb + a + mu)*H
        A' = a*(H + LH + RH) - (da + mu)*A
        LH' = y*tb*(H + z*RH) + hiv*L - (kh + a + mu)*LH
        TH' = kh*LH + hiv*T - (c + dh + mu)*TH
        RH' = c*TH - (y*z*tb + a + mu)*RH
        """,
        dict(
            P=2000, mu=0.02, bt=6, bh=0.15, et=1.2, ea=1.1, f=0.1, z=0.7, k=0.003, p=0.3, c=1,
            dt=0.2, y=1.5, a=0.1, da=0.3, kh=0.1, dh=0.4,
        ),
        ["L", "T", "H", "A", "LH", "TH", "RH"],
        "bt",
    ),
    "dengue": Epidemic(
        """
        S' = mu - (b*(V1 + V2) + mu)*S
        I1' = b*V1*S - (g + mu)*I1
        I2' = b*V2*S - (g + mu)*I2
        R1' = g*I1 - (s*b*V2 + mu)*R1
        R2' = g*I2 - (s*b*V1 + mu)*R2
        J1' = s*b*V1*R2 - (g + mu + d)*J1
        J2' = s*b*V2*R1 - (g + mu + d)*J2
        R' = g*(J1 + J2) - mu*R
        U' = nu - (c1*(I1 + J1) + c2*(I2 + J2) + nu)*U
        V1' = c1*(I1 + J1)*U - nu*V1
        V2' = c2*(I2 + J2)*U - nu*V2
        """,
        dict(
            mu=0.015, g=52, d=0.5, s=0.7, b=70, c1=60, c2=50, nu=30,
        ),
        ["I1", "I2", "J1", "J2", "V1", "V2"],
        "b",
    ),
}  # fmt: skip


def derive(epidemic: Epidemic) -> list[str]:
    """Derive and typeset R0, a and b. Return the names of the formulas that are missing."""
    model = epidemic.model()
    r0 = bk.epi.r0(model, epidemic.infected)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that another strain keeps R0 above 1
        onset = bk.epi.threshold(model, epidemic.parameter, epidemic.infected)
    r0.to_latex()
    onset.to_latex()
    formulas = {"R0": r0.expression, "a": onset.a_expression, "b": onset.b_expression}
    return [name for name, formula in formulas.items() if formula is None]


def _forget() -> None:
    clear_cache()
    for name, module in list(sys.modules.items()):
        for member in (
            vars(module).values() if name.startswith(("bifkit.epi", "bifkit.model.")) else ()
        ):
            if hasattr(member, "cache_clear") and not isinstance(member, type):
                member.cache_clear()


def run() -> Iterator[Row]:
    """Yield a row for each model, by CPU time."""
    derive(Epidemic("S' = 1 - b*S*I - S; I' = b*S*I - I", dict(b=2), ["I"], "b"))
    for name, epidemic in MID_SIZE.items():
        _forget()
        start = time.process_time()
        missing = derive(epidemic)
        seconds, model = time.process_time() - start, epidemic.model()
        note = f"{len(model.states)} states, {len(model.params)} parameters"
        yield Row(name, seconds, LIMIT, note=note, fault=", ".join(f"no {x}" for x in missing))
