"""Coefficients of the two Runge-Kutta methods, and of the polynomials that they leave behind.

Both methods give a polynomial of degree seven on each step. It is stored as its values at
equally spaced times, so the same numbers serve for plotting and for dense output.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DEGREE = 7
_FRACTIONS = np.arange(1, DEGREE + 1) / DEGREE


def _padded(rows: list[list[float]]) -> Array:
    return np.array([row + [0.0] * (16 - len(row)) for row in rows], dtype=float)


# Dormand and Prince's pair 8(5,3). Stages 0 to 11 make the step, stage 12 is the slope at its
# end, and stages 13 to 15 serve only the dense output.
# fmt: off
COUPLING = _padded([
    [],
    [0.05260015195876773],
    [0.0197250569845379, 0.0591751709536137],
    [0.02958758547680685, 0, 0.08876275643042054],
    [0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792],
    [0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242],
    [0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125],
    [0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
     0.008273789163814023],
    [0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
     20.154067550477894, -43.48988418106996],
    [0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193,
     15.279233632882423, -33.28821096898486, -0.020331201708508627],
    [-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
     -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196],
    [2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
     27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303,
     0.6433927460157636],
    [0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259],
    [0.056167502283047954, 0, 0, 0, 0, 0, 0.25350021021662483, -0.2462390374708025,
     -0.12419142326381637, 0.15329179827876568, 0.00820105229563469, 0.007567897660545699,
     -0.008298],
    [0.03183464816350214, 0, 0, 0, 0, 0.028300909672366776, 0.053541988307438566,
     -0.05492374857139099, 0, 0, -0.00010834732869724932, 0.0003825710908356584,
     -0.00034046500868740456, 0.1413124436746325],
    [-0.42889630158379194, 0, 0, 0, 0, -4.697621415361164, 7.683421196062599, 4.06898981839711,
     0.3567271874552811, 0, 0, 0, -0.0013990241651590145, 2.9475147891527724, -9.15095847217987],
])
NODES = np.array(
    [0, 0.05260015195876773, 0.0789002279381516, 0.1183503419072274, 0.2816496580927726,
     0.3333333333333333, 0.25, 0.3076923076923077, 0.6512820512820513, 0.6, 0.8571428571428571, 1.0,
     1.0, 0.1, 0.2, 0.7777777777777778],
)
FINE_ERROR, ROUGH_ERROR = _padded([
    [0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294],
    [-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082],
])
_DENSE = _padded([
    [-8.428938276109013, 0, 0, 0, 0, 0.5667149535193777, -3.0689499459498917, 2.38466765651207,
     2.117034582445028, -0.871391583777973, 2.2404374302607883, 0.6315787787694688,
     -0.08899033645133331, 18.148505520854727, -9.194632392478356, -4.436036387594894],
    [10.427508642579134, 0, 0, 0, 0, 242.28349177525817, 165.20045171727028, -374.5467547226902,
     -22.113666853125306, 7.733432668472264, -30.674084731089398, -9.332130526430229,
     15.697238121770845, -31.139403219565178, -9.35292435884448, 35.81684148639408],
    [19.985053242002433, 0, 0, 0, 0, -387.0373087493518, -189.17813819516758, 527.8081592054236,
     -11.57390253995963, 6.8812326946963, -1.0006050966910838, 0.7777137798053443,
     -2.778205752353508, -60.19669523126412, 84.32040550667716, 11.99229113618279],
    [-25.69393346270375, 0, 0, 0, 0, -154.18974869023643, -231.5293791760455, 357.6391179106141,
     93.40532418362432, -37.45832313645163, 104.0996495089623, 29.8402934266605, -43.53345659001114,
     96.32455395918828, -39.17726167561544, -149.72683625798564],
])
# fmt: on
STAGES = 12
ROUGH_WEIGHT = 0.01  # the error is fine**2 / sqrt(fine**2 + ROUGH_WEIGHT * rough**2)


def _explicit_samples() -> Array:
    """Return the weights of the 16 slopes in the increments from the step's start."""
    step, first, last = COUPLING[STAGES], np.eye(16)[0], np.eye(16)[STAGES]
    terms = [step, first - step, 2 * step - first - last, *_DENSE]
    x = _FRACTIONS[:, None]
    weights = np.zeros((DEGREE, 16))
    for index in reversed(range(DEGREE)):
        weights = (weights + terms[index]) * (1 - x if index % 2 else x)
    return weights


EXPLICIT_SAMPLES = _explicit_samples()


def lagrange(nodes: Array, x: Array) -> Array:
    """Return the Lagrange basis of `nodes` at the points `x`, one row a point."""
    same = np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1.0, nodes[:, None] - nodes)
    return np.asarray(np.where(same, 1.0, (x[:, None, None] - nodes) / gaps).prod(axis=2))


def differentiation(nodes: Array) -> Array:
    """Return the matrix from a polynomial's values at `nodes` to its slopes there."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / (products * gaps)
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


# Radau IIA collocation with seven stages. The nodes are the zeros of P7 - P6 (Legendre) on
# [0, 1]. Every matrix acts on the increments from the step's start to the nodes.
RADAU_NODES = np.array([
    0.029316427159784775, 0.14807859966848397, 0.3369846902811542, 0.5586715187715502,
    0.7692338620300546, 0.9269456713197409, 1.0,
])  # fmt: skip
_KNOTS = np.append(0.0, RADAU_NODES)
RADAU_SLOPES = differentiation(_KNOTS)[1:, 1:].copy()
RADAU_SAMPLES = lagrange(_KNOTS, _FRACTIONS)[:, 1:].copy()

PROBE = float(RADAU_NODES[2] + RADAU_NODES[3]) / 2  # where the polynomial strays the most
PROBE_VALUE = lagrange(_KNOTS, np.array([PROBE]))[0, 1:].copy()
PROBE_SLOPE = (lagrange(_KNOTS, np.array([PROBE])) @ differentiation(_KNOTS))[0, 1:].copy()


def _radau_modes() -> list[NDArray[np.complex128]]:
    """Diagonalise the slopes. The real mode comes first; one of each conjugate pair follows."""
    values, vectors = np.linalg.eig(RADAU_SLOPES)
    kept = np.argsort(values.imag)[DEGREE // 2 :]
    doubled = vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)
    parts = values[kept], np.linalg.inv(vectors)[kept], doubled
    return [np.ascontiguousarray(part, dtype=complex) for part in parts]


RADAU_SHIFTS, TO_MODES, FROM_MODES = _radau_modes()
