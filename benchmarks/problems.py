"""Test problems from the literature. benchmarks/published.py holds their answers and sources."""

import bifkit as bk

co_oxidation = bk.Model(
    """
    z = 1 - x - y - s
    x' = 2*q1*z^2 - 2*q5*x^2 - q3*x*y
    y' = q2*z - q6*y - q3*x*y
    s' = q4*(z - k*s)
    """,
    params=dict(q1=2.5, q2=2.204678, q3=10, q4=0.0675, q5=1, q6=0.1, k=0.4),
    init=dict(x=0.001137, y=0.891483, s=0.062345),
    domain=(0, 1),
)
lorenz84 = bk.Model(
    """
    X' = -Y^2 - Z^2 - a*X + a*F - g*U^2
    Y' = X*Y - b*X*Z - Y + G
    Z' = b*X*Y + X*Z - Z
    U' = -d*U + g*U*X + T
    """,
    params=dict(a=0.25, b=1, G=0.25, d=1.04, g=0.987, F=3, T=0.04),
    init=dict(X=2.9787004, Y=-0.0386830, Z=0.0582327, U=-0.0210529),
)
adaptive_control = bk.Model(
    "x' = y; y' = z; z' = -alpha*z - beta*y - x + x^2",
    params=dict(alpha=-10, beta=1),
    init=dict(x=0, y=0, z=0),
)
circuit = bk.Model(
    """
    x' = (-(beta + nu)*x + beta*y - a3*x^3 + b3*(y - x)^3)/r
    y' = beta*x - (beta + gamma)*y - z - b3*(y - x)^3
    z' = y + eps
    """,
    params=dict(beta=0.5, gamma=-0.6, r=0.6, a3=0.32858, b3=0.93358, eps=0, nu=-0.9),
    init=dict(x=0, y=0, z=0),
)
morris_lecar = bk.Model(
    """
    minf = (1 + tanh((v + 0.01)/0.15))/2
    winf = (1 + tanh((v - z)/0.145))/2
    v' = y - 0.5*(v + 0.5) - 2*w*(v + 0.7) - minf*(v - 1)
    w' = 1.15*(winf - w)*cosh((v - 0.1)/0.29)
    """,
    params=dict(y=0.11047, z=0.1),
    init=dict(v=0.047222, w=0.32564),
)
bratu = bk.Model(
    "x' = y - 2*x + a*exp(x); y' = x - 2*y + a*exp(y)", params=dict(a=0), init=dict(x=0, y=0)
)
lorenz = bk.Model(
    "x' = 10*(y - x); y' = rho*x - y - x*z; z' = x*y - 8/3*z",
    params=dict(rho=0),
    init=dict(x=0, y=0, z=0),
)
abc_reaction = bk.Model(
    """
    u' = -u + D*(1 - u)*exp(w)
    v' = -v + D*exp(w)*(1 - u - S*v)
    w' = -w - beta*w + D*B*exp(w)*(1 - u + alpha*S*v)
    """,
    params=dict(alpha=1, beta=1.55, B=8, S=0.04, D=0),
    init=dict(u=0, v=0, w=0),
)
hospital_beds = bk.Model(
    """
    mu = 10 + (mu1 - 10)*b/(I + b)
    incidence = 11.5*S*I/(S + I + R)
    S' = 20 - 0.1*S - incidence
    I' = incidence - (1.1 + mu)*I
    R' = mu*I - 0.1*R
    """,
    params=dict(mu1=10.45, b=0.022),
    init=dict(S=195.38, I=0.041, R=4.17),
    domain="nonnegative",
)
scalar_reactor = bk.Model(
    "x' = -0.9 + 0.4*b - (1 + lam)*x + lam*(10 - 9*b)/(1 + lam*(10 - 9*b)*exp(-3*x/(1 + x)))",
    params=dict(lam=0, b=0),
    init=dict(x=-0.9),
)
henon = bk.Model(
    "x[n+1] = y; y[n+1] = alpha - beta*x - y^2", params=dict(alpha=2, beta=0), init=dict(x=1, y=1)
)
logistic = bk.Model("x[n+1] = r*x*(1 - x)", params=dict(r=2), init=dict(x=0.5), domain=(0, 1))
repressilator = bk.Model(
    "g(u) = v*K^3/(K^3 + u^3); X' = g(Z) - d*X; Y' = g(X) - d*Y; Z' = g(Y) - d*Z",
    params=dict(K=20, d=0.1, v=10),
    init=dict(X=50, Y=15, Z=15),
)
stress_switch = bk.Model(
    "s' = 0.01 + 2*(S*s)^3/((S*s)^3 + (9*A)^3 + 20^3) - 0.05*s; A' = 0.005*(s - A)",
    params=dict(S=1),
    domain="nonnegative",
)
brusselator = bk.Model(
    "X' = A + X^2*Y - (B + 1)*X; Y' = B*X - X^2*Y", params=dict(A=1, B=1), init=dict(X=1, Y=1)
)
stirred_reactor = bk.Model(
    "u' = -u + D*(1 - u)*exp(v); v' = -v + 7.06*D*(1 - u)*exp(v) - 0.74*v",
    params=dict(D=0.15),
    init=dict(u=0.4, v=0.4),
)
fitzhugh_nagumo = bk.Model(
    "x' = x - x^3/3 - y + I; y' = eps*(x - 0.8*y)",
    params=dict(I=-2, eps=0.08),
    init=dict(x=0.1, y=0.1),
)
two_totals = bk.Model(
    """
    r = k1*X2 - k2*X1 - k8*X1*X5 - k9*X1*X6
    X1' = r
    X2' = -r
    X3' = -k3*X3 + k6*X4 + k8*X1*X5
    X4' = k4*X5 - (k5 + k6)*X4 + k9*X1*X6
    X5' = k3*X3 - k4*X5 + k7*X6 - k8*X1*X5
    X6' = k5*X4 - k7*X6 - k9*X1*X6
    """,
    params=dict(
        k1=2.8384448207706775e-9,
        k2=2.276606366932523e-10,
        k3=1.0000091094346868,
        k4=29473.54319518398,
        k5=0.01816749288551057,
        k6=0.002345143593835089,
        k7=2.499174147678733e-5,
        k8=1.6010576150026472e9,
        k9=0.0005160737862267585,
    ),
    init=dict(
        X1=1.6563516576558746,
        X2=3.5232975392793924e8,
        X3=1.0,
        X4=0.0038843824790898043,
        X5=3.7708607296986027e-10,
        X6=0.08021161610521155,
    ),
)
binding = bk.Model(
    """
    a = k1*X*I - k2*XI; b = k3*Y*I - k4*YI
    X' = -a; XI' = a; Y' = -b; YI' = b; I' = -a - b
    """,
    params=dict(k1=5.70528212e-2, k2=2.96464631e-4, k3=1.07104920e-5, k4=9.84703753e-2),
    init=dict(X=30, Y=2000, I=200, XI=0, YI=0),
)


def brusselator_line(nodes: int) -> bk.Model:
    """Return the Brusselator with diffusion on a line of length L, held at rest at both ends."""
    x = ["2", *(f"x{i}" for i in range(nodes)), "2"]
    y = ["2.725", *(f"y{i}" for i in range(nodes)), "2.725"]
    lines = [f"h = {(nodes + 1) ** 2}/L^2"]
    for i in range(1, nodes + 1):
        reaction = f"{x[i]}^2*{y[i]} - 5.45*{x[i]}"
        lines += [
            f"{x[i]}' = 0.008*h*({x[i - 1]} - 2*{x[i]} + {x[i + 1]}) + 2 - {x[i]} + {reaction}",
            f"{y[i]}' = 0.004*h*({y[i - 1]} - 2*{y[i]} + {y[i + 1]}) - ({reaction})",
        ]
    return bk.Model("\n".join(lines), dict(L=0.4), [2, 2.725] * nodes)
