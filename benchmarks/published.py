"""Published answers to the test problems, and the runs that must reproduce them.

Each line is one special point: its kind, its source, and its values as the source prints them.
A run must find those points and no others. docs/validation.md explains the sources.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import bifkit as bk
from benchmarks import problems
from bifkit import continue_bifurcation as curve
from bifkit import continue_cycles as cycles
from bifkit import continue_equilibria as equilibria


@dataclass(frozen=True)
class Case:
    """A run and its points. Of the kinds in `unjudged`, there are more than the source lists."""

    run: Callable[[], bk.Branch]
    points: str
    unjudged: tuple[str, ...] = ()


@cache
def branch(name: str) -> bk.Branch:
    return CASES[name].run()


def _point(name: str, kind: str, **near: float) -> bk.Point:
    points = branch(name).special(kind)
    return min(points, key=lambda p: sum(abs(p[key] - value) for key, value in near.items()))


_CO = {"q2": (0.5, 2.3), "k": (0.1, 1.2)}
_LORENZ84 = {"F": (-1.5, 3), "T": (-0.06, 0.06)}
_ALPHA, _NU = {"alpha": (-0.9, 2)}, {"nu": (-0.9, -0.4)}
_BEDS = {"mu1": (10.4, 10.5), "b": (0.01, 0.05)}
_HENON = {"alpha": (-2, 4), "beta": (-1.5, 1.5)}
_D, _R = {"D": (0, 0.5)}, {"r": (1.5, 3.56)}
_UNEVEN_CIRCUIT = problems.circuit.replace(eps=0.001, x=0.00125, y=-0.001, z=0.00052502)

CASES = {
    "CO oxidation": Case(
        lambda: equilibria(problems.co_oxidation, {"q2": _CO["q2"]}),
        """
        H Newton q2=1.051557462 x=0.0163575 y=0.5239712 s=0.3283366 c1=10.70102
        LP Newton q2=1.042048505 x=0.0247164 y=0.4502600 s=0.3750168; MatCont |a|=0.1166509
        LP Newton q2=1.052200288 x=0.0540294 y=0.3022414 s=0.4598065; MatCont |a|=0.1346534
        H Newton q2=1.040991570 x=0.0779278 y=0.2330649 s=0.4921481 c1=4.331379
        """,
    ),
    "CO oxidation, fold curve": Case(
        lambda: curve(_point("CO oxidation", "LP"), _CO),
        """
        CP Newton q2=1.006408330 k=0.355991273 x=0.0359406 y=0.3520054; MatCont c=0.3627908
        BT Newton q2=1.417627638 k=0.971397573 x=0.1159087; MatCont |a|=0.08378438 ±b=2.136279
        BT Newton q2=1.161198709 k=0.722339073 x=0.0163370; MatCont |a|=0.04822577 ±b=1.937637
        """,
    ),
    "CO oxidation, Hopf curve": Case(
        lambda: curve(_point("CO oxidation", "H"), _CO),
        """
        GH Newton q2=0.891318981 k=0.232487354 x=0.0180224 y=0.3682379; MatCont c2=-776.8956
        GH Newton q2=0.924255015 k=0.305879267 x=0.0643113 y=0.2110951; MatCont c2=-240.1240
        BT Newton q2=1.417627638 k=0.971397573
        BT Newton q2=1.161198709 k=0.722339073
        """,
    ),
    "Lorenz-84": Case(
        lambda: equilibria(problems.lorenz84, {"F": _LORENZ84["F"]}),
        """
        H Newton F=2.859875413 omega=1.1715226 c1=0.3038456
        H Newton F=2.467222123 omega=0.7232059 c1=-0.1348746
        H Newton F=1.619657821 omega=0.2952868 c1=0.8647346
        LP Newton F=1.546648373
        """,
    ),
    "Lorenz-84, fold curve": Case(
        lambda: curve(_point("Lorenz-84", "LP"), _LORENZ84),
        """
        BT Newton F=1.4467167011 T=0.0209401697; BifurcationKit |a|=0.21442335 ±b=0.60651455
        BT Newton F=1.4467167011 T=-0.0209401697 X=1.2256405 U=0.1233900
        ZH Newton F=1.283419296 T=0.000126541
        ZH Newton F=1.283419296 T=-0.000126541
        """,
        ("CP",),  # the mirror symmetry forces one at T = 0
    ),
    "Lorenz-84, first Hopf curve": Case(
        lambda: curve(_point("Lorenz-84", "H", F=2.467), _LORENZ84),
        """
        BT Newton F=1.4467167011 T=0.0209401697
        GH Newton F=2.376360088 T=0.050197432; BifurcationKit omega=0.69036 c2=0.15555±0.001
        HH Newton F=2.533221107 T=0.026273943
        """,
    ),
    "Lorenz-84, second Hopf curve": Case(
        lambda: curve(_point("Lorenz-84", "H", F=2.86), _LORENZ84),
        """
        HH Newton F=2.533221107 T=0.026273943
        ZH Newton F=1.283419296 T=0.000126541
        ZH Newton F=1.283419296 T=-0.000126541
        HH Newton F=2.533221107 T=-0.026273943
        """,
    ),
    "adaptive control": Case(
        lambda: equilibria(problems.adaptive_control, {"alpha": (-10, 2)}),
        "H exact alpha=1 omega=1 c1=-0.3",
    ),
    "adaptive control, cycles": Case(
        lambda: cycles(_point("adaptive control", "H"), _ALPHA),
        """
        PD Newton alpha=0.630302006 period=6.364071339; BifurcationKit c=-0.305094
        PD Newton alpha=-0.630302006 period=6.364071339
        """,
    ),
    "adaptive control, doubled cycles": Case(
        lambda: cycles(_point("adaptive control, cycles", "PD", alpha=1), _ALPHA),
        """
        PD MatCont alpha=0.5796299 period=12.73437
        PD MatCont alpha=-0.5796299 period=12.73437
        PD MatCont alpha=0.04471966 period=11.06284
        PD MatCont alpha=-0.04471966 period=11.06284
        LPC MatCont alpha=0.04494912 period=11.03168
        LPC MatCont alpha=-0.04494912 period=11.03168
        """,
    ),
    "adaptive control, flip curve": Case(
        lambda: curve(_point("adaptive control, cycles", "PD", alpha=1), _ALPHA | {"beta": (0, 3)}),
        """
        R2 MatCont alpha=0.000000 beta=1.698711 period=4.841835
        R2 MatCont alpha=0.000000 beta=0.6782783 period=9.058318
        """,
    ),
    "circuit": Case(
        lambda: equilibria(problems.circuit, _NU),
        """
        H Newton nu=-0.589336478 c1=-0.4563634
        BP exact nu=-0.5
        """,
    ),
    "circuit, symmetric cycles": Case(
        lambda: cycles(_point("circuit", "H"), {"nu": (-0.8, -0.4)}),
        """
        LPC MatCont nu=-0.5843348 period=8.426472
        BPC MatCont nu=-0.5870290 period=8.689669
        """,
    ),
    "circuit, asymmetric cycles": Case(
        lambda: cycles(_point("circuit, symmetric cycles", "BPC"), {"nu": (-0.65, -0.4)}),
        """
        BPC MatCont nu=-0.5870290 period=8.689669
        NS MatCont nu=-0.5916502 period=8.794152
        NS MatCont nu=-0.5916502 period=8.794152
        PD MatCont nu=-0.6149552 period=9.266303
        PD MatCont nu=-0.6149552 period=9.266303
        """,
    ),
    "circuit, towards the homoclinic orbit": Case(
        lambda: cycles(_point("circuit, asymmetric cycles", "NS"), _NU),
        """
        LPC AUTO nu=-0.760407
        LPC AUTO nu=-0.718842
        LPC AUTO nu=-0.731636
        LPC AUTO nu=-0.728154
        LPC AUTO nu=-0.729163
        """,
        ("LPC", "BPC", "NS", "PD", "HOM"),  # the folds never end, and each has a flip beside it
    ),
    "circuit with eps = 0.001": Case(
        lambda: equilibria(_UNEVEN_CIRCUIT, {"nu": (-0.9, -0.55)}), "H MatCont nu=-0.589286"
    ),
    "circuit with eps = 0.001, cycles": Case(
        lambda: cycles(_point("circuit with eps = 0.001", "H"), {"nu": (-0.65, -0.55)}),
        """
        LPC MatCont nu=-0.5844928 period=8.41187
        NS MatCont nu=-0.5957504 period=8.861100
        PD MatCont nu=-0.6146817 period=9.256846
        """,
    ),
    "Morris-Lecar": Case(
        lambda: equilibria(problems.morris_lecar, {"y": (-0.1, 0.2)}),
        """
        H Newton y=0.075658786 c1=8.239014
        LP Newton y=-0.020727165
        LP Newton y=0.083256569
        """,
    ),
    "Morris-Lecar, cycles": Case(
        lambda: cycles(_point("Morris-Lecar", "H"), {"y": (-0.1, 0.2)}),
        """
        LPC MatCont y=0.08456948 period=4.222012
        HOM MatCont y=0.0729307
        """,
    ),
    "Bratu": Case(
        lambda: equilibria(problems.bratu, {"a": (0.01, 0.5)}),
        """
        LP exact a=0.367879441171442 x=1 y=1; MatCont |a|=0.3535537
        BP exact a=0.149361205103592 x=3 y=3
        """,
    ),
    "Lorenz": Case(lambda: equilibria(problems.lorenz, {"rho": (0, 30)}), "BP exact rho=1"),
    "Lorenz, convection": Case(
        lambda: equilibria(_point("Lorenz", "BP"), {"rho": (0, 30)}),
        """
        BP exact rho=1
        H exact rho=24.7368421052632; AUTO x=7.95602 y=7.95602
        H exact rho=24.7368421052632; AUTO x=-7.95602 y=-7.95602
        """,
    ),
    "Lorenz, cycles": Case(
        lambda: cycles(_point("Lorenz, convection", "H"), {"rho": (0, 30)}), "HOM AUTO rho=13.9266"
    ),
    "A → B → C": Case(
        lambda: equilibria(problems.abc_reaction, _D),
        """
        H Newton D=0.204184536 c1=-0.024746
        H Newton D=0.229839038 c1=-0.496693
        H Newton D=0.259957854 c1=0.579673
        H Newton D=0.346208522 c1=-0.653176
        """,
    ),
    "A → B → C, first cycles": Case(
        lambda: cycles(_point("A → B → C", "H", D=0.2), _D),
        """
        LPC AUTO D=0.213697 period=7.61104
        LPC AUTO D=0.211903 period=8.28914
        """,
    ),
    "A → B → C, second cycles": Case(
        lambda: cycles(_point("A → B → C", "H", D=0.26), _D), "LPC AUTO D=0.224962"
    ),
    "hospital beds": Case(
        lambda: equilibria(problems.hospital_beds, {"b": _BEDS["b"]}),
        """
        H MatCont b=0.022089 I=0.041037 c1=0.0003908102
        LP MatCont b=0.033419 I=0.016933
        """,
        ("H",),  # a second one lies 3e-6 from the fold
    ),
    "hospital beds, Hopf curve": Case(
        lambda: curve(_point("hospital beds", "H"), _BEDS),
        """
        GH MatCont mu1=10.427886 b=0.025488 c2=-0.00008624030
        BT MatCont mu1=10.450822 b=0.033239 |a|=0.001298117 ±b=-0.01219168
        """,
    ),
    "scalar reactor": Case(
        lambda: equilibria(problems.scalar_reactor, {"lam": (0, 3)}),
        """
        LP MatCont lam=1.250669 x=-0.143564 |a|=1.550147
        LP MatCont lam=0.377651 x=0.393180 |a|=0.7370472
        """,
    ),
    "scalar reactor, fold curve": Case(
        lambda: curve(_point("scalar reactor", "LP"), {"lam": (0, 3), "b": (-6, 1)}),
        """
        CP MatCont lam=1.968966 b=-0.090655 c=-0.8847089
        CP MatCont lam=0.405524 b=0.608093 c=-2.263137
        """,
    ),
    "Hénon map, in beta": Case(
        lambda: equilibria(problems.henon, {"beta": _HENON["beta"]}),
        """
        PD AUTO beta=0.632992
        NS exact beta=1
        """,
    ),
    "Hénon map, in alpha": Case(
        lambda: equilibria(problems.henon, {"alpha": _HENON["alpha"]}),
        """
        PD exact alpha=0.75
        LP exact alpha=-0.25
        """,
    ),
    "Hénon map, NS curve": Case(
        lambda: curve(_point("Hénon map, in beta", "NS"), _HENON),
        """
        R1 exact alpha=-1 beta=1
        R4 exact alpha=0 beta=1
        R3 exact alpha=1.25 beta=1
        R2 exact alpha=3 beta=1
        """,
    ),
    "Hénon map, fold curve": Case(
        lambda: curve(_point("Hénon map, in alpha", "LP"), _HENON),
        """
        R1 exact alpha=-1 beta=1
        LPPD exact alpha=0 beta=-1
        """,
    ),
    "logistic map": Case(lambda: equilibria(problems.logistic, _R), "PD exact r=3"),
    "logistic map, period 2": Case(
        lambda: cycles(_point("logistic map", "PD"), _R), "PD exact r=3.44948974278318"
    ),
    "logistic map, period 4": Case(
        lambda: cycles(_point("logistic map, period 2", "PD"), _R), "PD AUTO r=3.54410"
    ),
    "repressilator": Case(
        lambda: equilibria(problems.repressilator, {"v": (0.1, 20)}),
        "H Newton v=7.559526299 X=25.198421 omega=0.17320508 c1=-0.00008749",
    ),
    "stress switch": Case(
        lambda: equilibria(problems.stress_switch, {"S": (0.1, 20)}),
        """
        LP Newton S=9.06308828 s=0.30075345
        LP Newton S=4.228100777 s=2.600798035
        H Newton S=10.755971904 s=25.417009734 omega=0.015805579 c1=0.00005197
        """,
    ),
    "Brusselator": Case(
        lambda: equilibria(problems.brusselator, {"B": (1, 4)}), "H exact B=2 omega=1"
    ),
    "Brusselator, cycles": Case(lambda: cycles(_point("Brusselator", "H"), {"B": (1, 4)}), ""),
    "stirred reactor": Case(
        lambda: equilibria(problems.stirred_reactor, {"D": (0.13, 0.16)}),
        """
        LP Newton D=0.131802700 u=0.4404931
        LP Newton D=0.131201353 u=0.5595069
        H Newton D=0.131551286 u=0.6055382 c1=-0.64715
        H Newton D=0.132502356 u=0.6409207 c1=-0.38984
        """,
    ),
    "FitzHugh-Nagumo": Case(
        lambda: equilibria(problems.fitzhugh_nagumo, {"I": (-2.1, 5.1)}),
        """
        H Newton I=-0.543718663 omega=0.27550681 c1=0.26778
        H Newton I=0.543718663 omega=0.27550681 c1=0.26778
        """,
    ),
    "two totals": Case(
        lambda: equilibria(problems.two_totals, {"k9": (4e-4, 6e-4)}),
        "H Newton k9=0.0005160737862 omega=0.003229877",
    ),
}
