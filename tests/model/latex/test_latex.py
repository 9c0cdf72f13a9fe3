"""Equations pasted from LaTeX, against the same in the model language."""

import pytest

from bifkit import Model, ModelError

VALUES = dict(a=2, b=3, beta=4, mu_h=5, K=6, gbar_Na=7, c1=8)


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"\dot{x} = abx - \beta x(1 - x/K)", "x' = a*b*x - beta*x*(1 - x/K)"),
        (r"\frac{d}{dt} x(t) = \mu_hx(t) + c_1", "x' = mu_h*x + c1"),
        (r"$\dfrac{\partial S_h}{\partial t} = -aS_{h}^2b$", "S_h' = -a*S_h^2*b"),
        (r"\frac{dCa}{dt} = \bar{g}_{\mathrm{Na}} Ca", "Ca' = gbar_Na*Ca"),
        (r"K\frac{dV}{d\tau} = \cos(2\pi\tau) - V", "V' = (cos(2*pi*t) - V)/K"),
        (r"x' = e^{-ax} + \sqrt[3]{x} + \frac12 |x|", "x' = exp(-a*x) + x^(1/3) + abs(x)/2"),
        (r"x' = \sin^2 x \cos x + \max\{x, 0\}", "x' = sin(x)^2*cos(x) + max(x, 0)"),
        (r"x' = 2 \times 10^{-3} \cdot \log_{10}(x)", "x' = 0.002*log10(x)"),
        (r"\dot x = y, \quad \dot y = -\dot{x}.", "x' = y; y' = -y"),
        (r"x_{n+1} = a x_n (1 - x_{n})", "x[n+1] = a*x*(1 - x)"),
        (
            r"\dot x = \begin{cases} a & x \le 1 \\ b, & \text{else} \end{cases}",
            "x' = if(x <= 1, a, b)",
        ),
        (
            r"""\begin{equation}\left\{\begin{array}{rcl}
            dx/dt &=& a \Big[ f(y)  % a comment
              \\[2pt] && - x \Big] \\
              && + \lambda(t) \label{eq:x} \\
            dy/dt &=& x
            \end{array}\right.\end{equation}
            \text{where } f(u) = \frac{u}{1 + u}, \lambda(t) = \beta y, x(0) = 2""",
            "x' = a*(y/(1 + y) - x) + beta*y; y' = x; x(0) = 2",
        ),
        (r"\begin{cases} \dot{x} = y \\ \dot{y} = -x \end{cases}", "x' = y; y' = -x"),
    ],
)
def test_equations(latex, plain):
    model, expected = Model(latex, VALUES), Model(plain, VALUES)
    assert (model.equations, model.init) == (expected.equations, expected.init)
    assert model.is_map == expected.is_map


def test_what_to_latex_writes_is_read_back():
    text = "N = x1 + Ca; g(u) = u/(K + u); x1' = -beta*x1/N + if(N < 1, a, 2e-9); Ca' = g(Ca)^2"
    model = Model(text, VALUES, dict(x1=1))
    assert Model(model.to_latex(), VALUES, dict(x1=1)).equations == model.equations


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("a/bx", r"two readings: \(a/b\) x, or a/\(b x\)"),
        ("Kx", r"two readings: K\*x, or Kx"),
        (r"\beta(x)", r"beta\*x, or a function beta of x"),
        (r"\sin ax", r"sin\(a\) x.*, or sin\(a x"),
        (r"\sin^{-1} x", "the inverse of sin, or 1/sin"),
        ("x^23", r"\{2\}3, or \{23\}"),
        (r"x(t - a)", "a delay"),
        (r"2\frac{1}{2}", "mixed number"),
        (r"1\,000", r"1000, or 1\*000"),
        ("1e-3", "power of ten"),
        ("e^{ax}", "exp, or a power of your e"),
        (r"\gamma x", "unknown name 'gamma'"),
        (r"\sum_i x", r"\\sum is not read"),
        ("(" * 99 + "x", "limit"),
    ],
)
def test_a_refusal_names_the_readings_and_the_line(right, words):
    with pytest.raises(ModelError, match=f"^Line 2, column .*{words}"):
        Model("\\begin{align}\n\\dot{x} = " + right, VALUES | dict(Kx=1, e=1))


def test_a_string_that_is_not_raw_is_named():
    with pytest.raises(ModelError, match="raw string"):
        Model("\frac{dx}{dt} = -\beta x", VALUES)
