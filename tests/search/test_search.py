"""All equilibria of a model, and the one that a guess stands for.

Expected values are closed forms, or come from exact elimination or 40-digit Newton iteration on
the published equations.
"""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from bifkit.errors import ConvergenceError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.progress import checked_by
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.nearest import one_root
from bifkit.search.roots import all_roots, search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ECSTASY = Model(
    """
    x' = mu + (delta_s*y - eps*(y+z) + delta_v*w - mu)*x
    y' = eps*x*(y+z) - (phi*z + delta_s*x + mu)*y
    z' = (phi*y + alpha*w - (gamma*(1-z) + tau + mu))*z
    w' = (gamma*(1-z) + tau)*z - (delta_v*x + alpha*z + mu)*w
    """,
    dict(mu=0.007, eps=0.0391, phi=0.275, tau=0.016, gamma=0.011, alpha=0.5, delta_v=0.05)
    | dict(delta_s=0.032),
    domain="nonnegative",
    constraints=["x + y + z + w = 1"],
)
DEALERS = """
    A = (a + b*x)*(1-x)**2
    x' = A*y/(h+y) - (d + r*mu*z)*x
    y' = y*((c*x + f*A - e*(1-mu)*z)/(h+y) - d - s)
"""
DEALERS_VALUES = dict(a=5e-4, b=5e-3, c=5e-3, d=0.01, e=0.4, f=0.1, h=5e-4, r=1, s=0.05, mu=0.1)
CRACK = Model(
    """
    L = d*Y + g*Z;  K = w*(Q+T)
    X' = mu - bm*X*Y - mu*X + L*X
    Y' = bm*X*Y + rho*Z - (gamma+mu+d)*Y + L*Y
    Z' = gamma*Y - (rho+mu+g+eps)*Z + L*Z
    W' = eps*Z - mu*W + L*W
    P' = mu + lam1*S - bf*P*Y - (mu+phi1)*P + K*P
    Q' = bf*P*Y + rho1*R + lam2*T - (mu+phi2+gamma1+w)*Q + K*Q
    R' = gamma1*Q + lam3*U - (rho1+phi3+mu)*R + K*R
    S' = phi1*P - bf*S*Y - (lam1+mu)*S + K*S
    T' = bf*S*Y + phi2*Q + rho2*U - (lam2+gamma2+mu+w)*T + K*T
    U' = gamma2*T + phi3*R - (rho2+lam3+mu)*U + K*U
    """,
    dict(bm=0.0714, bf=0.0714, gamma=0.05, rho=0.05, mu=4e-5, lam1=0.8, lam2=0.7, lam3=0.75)
    | dict(gamma1=0.007108, gamma2=0.014967, phi1=0.028489, phi2=0.023313, phi3=0.049089)
    | dict(rho1=0.22, rho2=0.01, d=0.01, w=0.05, g=0.02, eps=0.01),
    domain="nonnegative",
    constraints=["X + Y + Z + W = 1", "P + Q + R + S + T + U = 1"],
)
TOTALS_STATE = [1.6563516576558746, 3.5232975392793924e8, 1.0, 0.0038843824790898043]
TOTALS_STATE += [3.7708607296986027e-10, 0.08021161610521155]
TOTALS = Model(
    """
    r = k1*X2 - k2*X1 - k8*X1*X5 - k9*X1*X6
    X1' = r; X2' = -r
    X3' = -k3*X3 + k6*X4 + k8*X1*X5
    X4' = k4*X5 - (k5 + k6)*X4 + k9*X1*X6
    X5' = k3*X3 - k4*X5 + k7*X6 - k8*X1*X5
    X6' = k5*X4 - k7*X6 - k9*X1*X6
    """,
    dict(k1=2.8384448207706775e-9, k2=2.276606366932523e-10, k3=1.0000091094346868)
    | dict(k4=29473.54319518398, k5=0.01816749288551057, k6=0.002345143593835089)
    | dict(k7=2.499174147678733e-5, k8=1.6010576150026472e9, k9=0.0005160737862267585),
    init=TOTALS_STATE,
    domain="nonnegative",
)
BINDING = Model(
    "a = k1*X*I - k2*XI; b = k3*Y*I - k4*YI; X' = -a; XI' = a; Y' = -b; YI' = b; I' = -a - b",
    dict(k1=5.70528212e-2, k2=2.96464631e-4, k3=1.07104920e-5, k4=9.84703753e-2),
    init=dict(X=30, Y=2000, I=200),
    domain="nonnegative",
)
REPRESSILATOR = Model(
    "g(u) = v*K^n/(K^n + u^n); X' = g(Z) - d*X; Y' = g(X) - d*Y; Z' = g(Y) - d*Z",
    dict(K=20, d=0.1, v=10, n=3),
    init=[50, 15, 15],
    domain="nonnegative",
)
UNITS = [1e-9, 1e-6, 1.0, 1e6, 1e9]


def every(model):
    states = [numerics(model).expand(root) for root in all_roots(model)]
    return np.array(sorted(states, key=lambda state: tuple(np.float32(state))))


def one(model):
    return numerics(model).expand(one_root(model))


def assert_roots(model, expected, rtol=1e-12, atol=0.0):
    """The same number of roots, the same values, and zeros exactly where they are expected."""
    expected = np.array(sorted(expected), dtype=float).reshape(-1, len(model.states))
    found = every(model).reshape(-1, len(model.states))
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)
    assert ((found == 0) == (expected == 0)).all()


def scalar_roots(function, low, high):
    grid = np.linspace(low, high, 20_001)
    changes = np.flatnonzero(np.diff(np.sign(function(grid))))
    return [brentq(function, grid[k], grid[k + 1], xtol=1e-300, rtol=1e-15) for k in changes]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {},
            [
                (0.9859154930, 0.0140845070, 0, 0),
                (0.8642231782, 0.1064294848, 0.0203308319, 0.0090165050),
                (0.2066362189, 0.0285903386, 0.7285256940, 0.0362477485),
            ],
        ),
        (dict(eps=0.03, phi=0.007), []),
        (
            dict(phi=2.75),
            [
                (0.9859154930, 0.0140845070, 0, 0),
                (0.1999076151, 0.0028347694, 0.7616041384, 0.0356534770),
            ],
        ),
        (
            dict(eps=0.03),
            [
                (0.7905700073, 0.0676445435, 0.1134866545, 0.0282987947),
                (0.2859656250, 0.0299224482, 0.6467988480, 0.0373130788),
            ],
        ),
        (
            dict(mu=0.0174, eps=0.25, phi=0.1, tau=0.0045, gamma=0.0065, alpha=0.8)
            | dict(delta_v=0.0075, delta_s=0.22819),
            [
                (0.7977991747, 0.2022008253, 0, 0),
                (0.7222345887, 0.2735391844, 0.0029425331, 0.0012836939),
                (0.0852967089, 0.1758686883, 0.7312596736, 0.0075749291),
            ],
        ),
    ],
)
def test_ecstasy(changes, expected):
    assert_roots(ECSTASY.replace(changes), [(1, 0, 0, 0), *expected], atol=6e-11)


@pytest.mark.parametrize(
    ("delta_s", "endemic"),
    [(0.0311118, 1), (0.03111187, 3), (0.0311121, 3), (0.031112448, 3), (0.031112449, 2)],
)
def test_ecstasy_between_the_fold_and_the_transcritical_point(delta_s, endemic):
    """They lie at delta_s = 0.0311118663 and 0.031112448133."""
    z = every(ECSTASY.replace(delta_s=delta_s))[:, 2]
    assert ((z > 0).sum(), (z == 0).sum()) == (endemic, 2)


def test_a_transcritical_point_is_one_equilibrium():
    assert_roots(Model("x' = x*(a*b - c - x)", dict(a=0.1, b=3, c=0.3)), [0])
    assert (every(ECSTASY.replace(eps=0.039))[:, 2] == 0).sum() == 1


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1), (1e6, 1e-6), (1e-9, 1e9)])
def test_dealers_in_any_units(x_unit, y_unit):
    text = DEALERS.replace("x' =", "X' = xu*(").replace("*x\n", "*x)\n").replace("y' =", "Y' = yu*")
    values = DEALERS_VALUES | dict(z=5e-4, xu=x_unit, yu=y_unit)
    domain = {"X": (0, x_unit), "Y": (0, None)}
    model = Model(text + "x = X/xu; y = Y/yu", values, domain=domain)
    expected = np.array([(0, 0), (0.0382644399, 0.0007544172), (0.0583215720, 0.0025300723)])
    np.testing.assert_allclose(every(model) / [x_unit, y_unit], expected, rtol=1e-7)
    assert_roots(model.replace(z=1e-3), [(0, 0)])
    rough = model.replace(z=1e-5, X=0.03 * x_unit, Y=0.002 * y_unit)
    np.testing.assert_allclose(one(rough) / [x_unit, y_unit], [0.0674211588, 0.0062718193], 1e-8)


@pytest.mark.parametrize("changes", [{}, dict(d=0, g=0, eps=0, w=0), dict(rho=0.1, eps=0.02)])
def test_crack_has_one_free_and_one_endemic_state(changes):
    model = CRACK.replace(changes)
    result = search(EquilibriumCondition(model))
    assert result.complete and not result.caveats
    endemic, free = every(model)
    jailed = 0.028489 / (0.028489 + 0.8 + 4e-5)
    np.testing.assert_allclose(free, [1, 0, 0, 0, 1 - jailed, 0, 0, jailed, 0, 0], rtol=1e-13)
    assert endemic[1] > 0
    assert np.abs(numerics(model).full_field.evaluate(endemic, numerics(model).p)).max() < 1e-16
    assert len(every(model.replace(bm=1e-5))) == 1


def test_states_that_span_eighteen_decades():
    assert any(np.allclose(root, TOTALS_STATE, rtol=1e-9, atol=0) for root in every(TOTALS))
    np.testing.assert_allclose(one(TOTALS), TOTALS_STATE, rtol=1e-9)


def test_three_conserved_totals():
    expected = [29.99888656, 29.99889260, 140.00222084]
    np.testing.assert_allclose(every(BINDING)[:, [1, 3, 4]], [expected], rtol=1e-9)
    np.testing.assert_allclose(one(BINDING)[[1, 3, 4]], expected, rtol=1e-9)


def test_a_whole_hill_exponent_leaves_a_model_rational():
    assert_roots(REPRESSILATOR, [[27.58828508] * 3], rtol=1e-9)
    np.testing.assert_allclose(one(REPRESSILATOR), 27.58828508, rtol=1e-9)
    assert search(EquilibriumCondition(REPRESSILATOR)).complete
    fractional = search(EquilibriumCondition(REPRESSILATOR.replace(n=2.5)))
    assert not fractional.complete and len(fractional.roots) == 1


def test_lorenz():
    model = Model("x' = 10*(y - x); y' = rho*x - y - x*z; z' = x*y - 8/3*z", dict(rho=28))
    side = math.sqrt(72)
    assert_roots(model, [(-side, -side, 27), (0, 0, 0), (side, side, 27)], rtol=1e-15)
    assert_roots(model.replace(rho=1), [(0, 0, 0)])
    assert one(model).tolist() == [0, 0, 0]
    np.testing.assert_allclose(one(model.replace(x=-5, y=-5, z=20)), [-side, -side, 27])


def test_all_faces_of_a_lotka_volterra_system():
    n = 6
    competition = np.eye(n) + 0.1 * np.random.default_rng(1).random((n, n))
    rows = [" - ".join(f"{c}*x{j}" for j, c in enumerate(row)) for row in competition]
    model = Model("\n".join(f"x{i}' = x{i}*(1 - {row})" for i, row in enumerate(rows)))
    expected = []
    for alive in map(np.array, itertools.product([False, True], repeat=n)):
        state = np.zeros(n)
        state[alive] = np.linalg.solve(competition[alive][:, alive], np.ones(alive.sum()))
        expected.append(tuple(state))
    assert_roots(model, expected)


@pytest.mark.parametrize("seed", range(6))
def test_mixed_polynomials_with_planted_roots(seed):
    """Cubics in rotated coordinates, added to one another: 27 real roots and no visible factor."""
    random = np.random.default_rng(seed)
    turn, mixing = np.linalg.qr(random.normal(size=(3, 3)))[0], random.normal(size=(3, 3))
    zeros, units = random.normal(size=(3, 3)), 10.0 ** random.integers(-9, 9, 3)
    lines = []
    for i in range(3):
        lines.append(f"v{i} = " + " + ".join(f"({turn[i, j] / units[j]})*x{j}" for j in range(3)))
        lines.append(f"c{i} = " + "*".join(f"(v{i} - ({zero}))" for zero in zeros[i]))
        lines.append(f"x{i}' = " + " + ".join(f"({mixing[i, j]})*c{j}" for j in range(3)))
    expected = [tuple(turn.T @ v * units) for v in itertools.product(*zeros)]
    assert_roots(Model("\n".join(lines)), expected, rtol=1e-7)


def test_roots_of_very_different_sizes():
    model = Model("x' = x^3 - 1e12*x^2 + 1e12*x - 1; y' = x - y")
    assert_roots(model, [(x, x) for x in (1e-12, 1, 1e12)], rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = x^2 - 0.6*x + 0.09", [0.3]),
        ("x' = x^3 - 2.1*x^2 + 1.47*x - 0.343", [0.7]),
        ("x' = (x - 2)^5*(x + 1)", [-1, 2]),
        ("x' = x^2 - 2*x + 1.0000000001", []),
        ("x' = x^2 + y^2 - 2; y' = x*y - 1", [(-1, -1), (1, 1)]),
        ("x' = x^2 - y^3; y' = x*y + y^2 + x^2", [(0, 0)]),
        ("x' = exp(x) - 1 - x", [0]),
        ("x' = exp(x - 1) - x; y' = x - 2*y", [(1, 0.5)]),
        ("x' = x - sin(x)", [0]),
        ("x' = x^2 + y^2; y' = x*y", [(0, 0)]),
    ],
)
def test_a_multiple_root_is_found_once_and_accurately(text, expected):
    assert_roots(Model(text), expected, rtol=1e-10)


def test_close_roots_are_told_apart():
    assert_roots(Model("x' = x^2 - 2*x + 1 - 1e-12"), [1 - 1e-6, 1 + 1e-6], rtol=1e-9)
    assert_roots(Model("x' = x*(1e-20 - x)"), [0, 1e-20])
    expected = scalar_roots(lambda x: np.exp(x - 1) - x - 1e-9, 0.999, 1.001)
    assert_roots(Model("x' = exp(x - 1) - x - 1e-9"), expected, rtol=1e-10)


def test_poles_and_limits_at_infinity_are_not_roots():
    assert_roots(Model("x' = (x^2 - 1)/(x - 1)"), [-1])
    assert_roots(Model("x' = x*exp(-x)"), [0])
    assert_roots(Model("x' = 1 - tanh(x)"), [])
    sir = "inc = 3*S*I/(S + I + R); S' = 1 - S - inc; I' = inc - 2*I; R' = I - R"
    assert_roots(Model(sir), [(2 / 3, 1 / 6, 1 / 6), (1, 0, 0)])


def test_a_removed_state_is_exactly_zero_on_its_boundary():
    text = "x' = -x*(y + z); y' = x*y + 0.3*z - 0.7*y; z' = x*z - 0.3*z + 0.7*y"
    model = Model(text, domain="nonnegative", constraints=["x + y + z = 1"])
    assert_roots(model, [(0, 0.3, 0.7), (1, 0, 0)])


def test_fixed_points_of_maps():
    assert_roots(Model("x[n+1] = r*x*(1 - x)", dict(r=3.2)), [0, 1 - 1 / 3.2])
    henon = Model("x[n+1] = y; y[n+1] = a - b*x - y^2", dict(a=2, b=0), init=[0.8, 1.3])
    assert_roots(henon, [(-2, -2), (1, 1)])
    np.testing.assert_allclose(one(henon), 1)
    ricker = Model("N[n+1] = N*exp(r*(1 - N/K))", dict(r=2.9, K=1e7), domain="nonnegative")
    assert_roots(ricker, [0, 1e7])
    np.testing.assert_allclose(one(ricker.replace(N=6e6)), 1e7)


@pytest.mark.parametrize("unit", UNITS)
def test_stirred_reactor_between_its_folds(unit):
    text = """
        u = U/k; v = V*k
        U' = k*(-u + D*(1 - u)*exp(v))
        V' = (-v + 7.06*D*(1 - u)*exp(v) - 0.74*v)/k
    """
    found = scalar_roots(lambda u: -u + 0.1315 * (1 - u) * np.exp(7.06 * u / 1.74), 0, 1)
    assert len(found) == 3
    expected = [(u * unit, 7.06 * u / 1.74 / unit) for u in found]
    assert_roots(Model(text, dict(D=0.1315, k=unit)), expected, rtol=1e-11)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("guess", [None, (1, 2.533, 0.413, 0.351), (100, 0.001, 30, 0)])
def test_lmhq_from_any_guess(unit, guess):
    text = """
        I = k*0.05 + 6*(L + M/k^2)*exp(-3.5*(H + 2*Q)/(L/k + 1))
        L' = I - 0.92*L; M' = 0.4*L*k^2 - 0.15*M; H' = 0.07*M/k^3 - 0.062*H; Q' = 0.52*L/k - Q
    """
    ratios = np.array([1, 0.4 / 0.15, 0.07 / 0.062 * 0.4 / 0.15, 0.52])
    units, memory = np.array([unit, unit**3, 1, 1]), ratios[2] + 2 * ratios[3]
    (light,) = scalar_roots(
        lambda L: 0.05 + 6 * L * (1 + ratios[1]) * np.exp(-3.5 * memory * L / (L + 1)) - 0.92 * L,
        0,
        50,
    )
    model = Model(text, dict(k=unit), None if guess is None else guess * units, "nonnegative")
    np.testing.assert_allclose(one(model), light * ratios * units, rtol=1e-13)
    assert_roots(model, [tuple(light * ratios * units)])


def test_morris_lecar_and_bratu():
    def gate(v, middle, width):
        return (1 + np.tanh((v - middle) / width)) / 2

    text = """
        v' = y - 0.5*(v + 0.5) - 2*w*(v + 0.7) - (1 + tanh((v + 0.01)/0.15))/2*(v - 1)
        w' = 1.15*((1 + tanh((v - 0.1)/0.145))/2 - w)*cosh((v - 0.1)/0.29)
    """
    voltages = scalar_roots(
        lambda v: (
            0.03
            - (v + 0.5) / 2
            - 2 * gate(v, 0.1, 0.145) * (v + 0.7)
            - gate(v, -0.01, 0.15) * (v - 1)
        ),
        -2,
        2,
    )
    assert len(voltages) == 3
    assert_roots(Model(text, dict(y=0.03)), [(v, gate(v, 0.1, 0.145)) for v in voltages], 1e-10)
    bratu = Model("x' = y - 2*x + a*exp(x); y' = x - 2*y + a*exp(y)", dict(a=0.1))
    assert (len(every(bratu)), len(every(bratu.replace(a=0.2)))) == (4, 2)


@pytest.mark.parametrize("heat", [20, 30, 40])
def test_the_ignited_state_of_a_stiff_reactor(heat):
    text = "r = 0.01*exp(w)*(1 - u); u' = r - u; w' = B*r - 1.5*w"
    found = scalar_roots(lambda w: heat / (1 + 100 * np.exp(-w)) - 1.5 * w, 0, 30)
    assert len(found) == 3
    assert_roots(Model(text, dict(B=heat)), [(1.5 * w / heat, w) for w in found], rtol=1e-10)


def test_an_equilibrium_within_a_billionth_of_full_conversion():
    text = """
        r = 0.1*exp(w)
        u' = r*(1 - u) - u; v' = r*(1 - u - 0.04*v) - v; w' = 30*r*(1 - u + 0.04*v) - 2.55*w
    """
    np.testing.assert_allclose(every(Model(text))[:, 2], [60 / 2.55], rtol=1e-7)


def test_a_domain_bounds_infinitely_many_roots():
    pendulum = "x' = y; y' = -sin(x) - 0.1*y"
    expected = [(k * math.pi, 0) for k in range(-6, 10)]
    assert_roots(Model(pendulum, domain={"x": (-20, 30)}), expected)
    with pytest.warns(RuntimeWarning, match="infinitely many"):
        roots = every(Model(pendulum, angles=()))
    assert len(roots) <= 50 and [0, 0] in roots.tolist()


@pytest.mark.parametrize(
    ("text", "isolated"),
    [
        ("S' = -2*S*I; I' = 2*S*I - I", []),
        ("S' = -2*S*(1 - exp(-I)); I' = 2*S*(1 - exp(-I)) - I", []),
        ("x' = x*(1 - x^2 - y^2); y' = y*(1 - x^2 - y^2)", [(0, 0)]),
        ("x' = x - x^3 - x*y^2; y' = 2*y - 2*y*x^2 - 2*y^3", [(0, 0)]),
        ("x' = x*(1 - x - y); y' = 3*y*(1 - x - y)", [(0, 0)]),
        ("x' = x*sin(y - x); y' = y - x", []),
    ],
)
def test_a_continuum_is_a_warning(text, isolated):
    with pytest.warns(RuntimeWarning, match="continuum"):
        assert_roots(Model(text, domain=(0, 2)), isolated)


def test_a_caller_can_end_a_search():
    with pytest.raises(ZeroDivisionError), checked_by(lambda: 1 / 0):
        all_roots(REPRESSILATOR)


def test_a_continuum_outside_the_domain_does_not_matter():
    assert_roots(Model("x' = x*(1 + x + y); y' = 2*y*(1 + x + y)", domain="nonnegative"), [(0, 0)])


def test_too_many_paths_is_a_warning_and_the_search_goes_on():
    with pytest.warns(RuntimeWarning, match="may be missing"):
        roots = all_roots(REPRESSILATOR, max_paths=10)
    np.testing.assert_allclose(roots, [[27.58828508] * 3])


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("guess", "expected"), [(0.8, 1), (1.4, 1), (1.65, 2), (2.3, 2), (3.7, 4), (9, 4)]
)
def test_the_root_near_the_guess_is_chosen(unit, guess, expected):
    model = Model("x' = -(x/k - 1)*(x/k - 2)*(x/k - 4)", dict(k=unit), [guess * unit])
    np.testing.assert_allclose(one(model), expected * unit, rtol=1e-14)


def test_one_root_keeps_to_the_domain():
    assert one(Model("x' = (x + 0.1)*(5 - x)", init=[0.1], domain="nonnegative")) == 5
    assert one(Model("x' = -x - x^3; y' = 1 - y + x", init=[0.5, 3])).tolist() == [0, 1]


def test_one_root_where_newton_alone_fails():
    np.testing.assert_allclose(one(Model("x' = 1 - x^2", domain="nonnegative")), 1)
    np.testing.assert_allclose(one(Model("x' = -log(x) + 20")), math.exp(20))
    np.testing.assert_allclose(one(Model("x' = -(x^3 - 2*x + 2)", init=[1])), -1.7692923542386314)
    assert one(Model("x' = r*x - x^3", dict(r=0), init=[0.3])) == 0


def test_no_equilibrium_is_a_clear_error():
    with pytest.raises(ConvergenceError, match="No equilibrium was found at these parameter"):
        one_root(Model("x' = 1 + x^2", init=[1]))
    with pytest.raises(ConvergenceError, match="outside it, at x = -1"):
        one_root(Model("x' = -1 - x", domain="nonnegative"))
    with pytest.raises(ConvergenceError, match="No fixed point"):
        one_root(Model("x[n+1] = x + 1"))
    with pytest.raises(ConvergenceError, match="equation of x has no finite value"):
        one_root(Model("x' = 1/x"))
