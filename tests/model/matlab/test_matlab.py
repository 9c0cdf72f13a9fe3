"""MATLAB code. The values in `PROGRAMS` are what GNU Octave 7 computes."""

import pytest
import sympy

from bifkit import Model, ModelError
from bifkit.model.numerics import evaluate

S, I, beta, gamma = sympy.symbols("S I beta gamma")
SIS = dict(S=gamma * I - beta * S * I, I=beta * S * I - gamma * I)
VALUES = dict(beta=0.3, gamma=0.1)
RATES = "S = y(1); I = y(2);\ndy = [gamma*I - beta*S*I; beta*S*I - gamma*I];\n"


@pytest.fixture
def read(tmp_path):
    def model_of(text, *arguments, **options):
        (tmp_path / "test.m").write_text(text)
        return Model.from_file(tmp_path / "test.m", *arguments, **options)

    return model_of


# Each sets u, at t = 4 and y = [0.5; 2; -3].
PROGRAMS = [
    ("u = 2^3^2 - -y(2)^2 + y(2)^-1^2;", 68.25),
    ("u = 1./y(2).^2.*3 + y(2)\\6;", 3.75),
    ("u = [1 -y(2)]*[1; 2] + [1 - y(2)] + sum([y(1) , + 1 (2)]);", -0.5),
    ("u = [y(1)' y(2)']*[y(1) ...  more\n  -1]';", -1.75),
    ("u = ~y(1) + (y(1) < 1 < 0.5) + (t > 1 | t > 9 & 0);", 1),
    ("%{\nu = 5;\n%}\nu = 1; % u = 2\ns = 'it''s 100%'; u = u + t;", 5),
    ("A = [1 2 3\n 4 5 6]; B = A*y; u = B(end) + A(end, 1) + A(3) + sum(A(:, 2));", 7),
    ("A = [2 y(1); 0 4]; v = A\\y(1:2); u = v(1) + [1 1]/A*[1; 1];", 0.8125),
    ("A = y*y'; u = sum(sum(A - y', 2).*(1:3)') + numel(A(2:end, :));", 11.25),
    ("v = []; for k = 3:-1:1, v(end + 1) = k*y(k); end, u = v*[1; 10; 100];", 81),
    (
        "u = 0; for k = 1:9\n if k == 2, continue, elseif k > 3, break, end\n u = u + y(k); end",
        -2.5,
    ),
    ("u = 1; k = 0; while k < 2, k = k + 1; u = u*y(k + 1); end", -6),
    ("if y(1) > 1\n u = 1;\nelseif y(3) < 0 && t ~= 3\n u = 2;\nelse\n u = 3;\nend", 2),
    ("u = 1; if y(1) < 1, if t > 5, u = 2; end, u = u + 10; end", 11),
    ("switch t\n case 1, u = 1;\n case {3, 4}, u = 2;\n otherwise, u = 3;\nend", 2),
    ("way = 'b'; switch way, case 'a', u = 1; case 'b', u = y(2); end", 2),
    ("v = y; v(v < 0) = 0; u = sum(v) + sum(y([true false true]));", 0),
    ("a = 2; f = @(x, n) a*x.^n; a = 5; u = f(y(3), 2) + feval(@abs, y(3));", 21),
    ("c = num2cell(y); [a, ~, b] = deal(c{:}); [d, e] = c{:}; u = a*b + e;", 0.5),
    ("p.a.b = y(2); q = struct('c', 3); if t > 1, p.a.b = 7; end, u = p.a.b*q.c;", 21),
    ("u = mod(y(3), 2) + rem(y(3), 2) + fix(-y(1)) + round(-y(1)) + max(y) + min(t, 1);", 2),
    ("u = [1 2 4]*(circshift(y, 1) + cumsum(y) + flipud(y)) + prod(diff(y));", 5),
    ("A = diag(y(1:2), 1) + eye(3); R = reshape(A, [], 1); u = R(8) + norm(y(2)*[3 4]);", 12),
    ("u = interp1([0 1 3], [0 10 30], y(2)) + polyval([1 0 2], y(3)) + gamma(t);", 37),
    ("M = zeros(2); M(:, 2) = y(1:2); M(3, :) = [1 1]; u = [1 2 3]*M*[1; 10];", 78),
    ("[a, b] = both(y); u = a + b + clipped(y(3)) + clipped(t);", -2.5),
    ("if y(1) < 0, error('negative'); end\nhold on; fprintf('%d\\n', t); w = mystery; u = 1;", 1),
]
HELPERS = """
function [a, b] = both(v)
  a = v(1); b = v(end);
end
function r = clipped(x)
  r = -1;
  if x < 0, return; end
  r = min(x, 1);
end
"""


def function_file(program):
    return f"function dy = test(t, y)\n{program}\ndy = [u; -y(2:3)];\nend\n{HELPERS}"


@pytest.mark.parametrize(("program", "expected"), PROGRAMS, ids=lambda x: str(x)[:30])
def test_programs(read, program, expected):
    model = read(function_file(program))
    assert evaluate(model, f"{model.states[0]}'", [0.5, 2, -3], t=4) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("head", "params"),
    [
        ("function dy = f(t, y, beta, gamma)\n", VALUES),
        ("function dy = f(y, t, beta, gamma)\n", VALUES),
        ("function [dy] = f(~, y)\nglobal beta gamma\n", VALUES),
        ("function dy = f(t, y, p)\nbeta = p.beta; gamma = p.gamma;", VALUES),
        ("function dy = f(t, y, p)\nbeta = p.beta; gamma = p.gamma;", dict(p=VALUES)),
        ("function dy = f(t, y, p)\nbeta = p(1); gamma = p(2);", VALUES),
        ("function dy = f(t, y, p)\nbeta = p(1); gamma = p(end);", dict(p=[0.3, 0.1])),
        ("function dy = f(t, y, p)\n[beta, gamma] = p{:};", VALUES),
        (
            "function dy = f(t, y, p)\nif numel(p) < 2, error(''), end, beta = p(1); gamma = .1;",
            dict(beta=0.3),
        ),
        ("function dy = f(t, y)\nbeta = 0.3; gamma = 1/10; unused = 2;", None),
        ("function dy = f(t, y)\nbeta = 9; gamma = 1/10;", dict(beta=0.3)),
        ("function dy = f(t, y, beta)\ngamma = 0.1; if nargin < 3, beta = 0.3; end\n", None),
        ("", VALUES),
    ],
)
def test_the_ways_to_pass_parameters(read, head, params):
    model = read(head + RATES, params)
    assert model.equations == SIS and model.params == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "clear all; close all\nbeta = 0.3; gamma = 0.1; N = 100;\ndisp(`odd);\n"
        "[t, y] = ode45(@(t, y) f(t, y, beta, gamma), 0:0.1:50, [N - 1, 1]);\nplot(y(:, 1), 'r')\n"
        f"function dy = f(t, y, beta, gamma)\n{RATES}end",
        "function main\nglobal beta\nbeta = 0.3; u = [99; 1];\node15s('f', [0 9], u, [], 0.1);\n"
        f"function dy = f(t, y, gamma)\nglobal beta\n{RATES}",
        f"function main()\nbeta = 0.3;\nfunction dy = f(t, y)\n{RATES}end\n"
        "gamma = 0.1;\node45(@f, [0 9], [99 1]);\nend",
        "values;\nfor beta = 0.3\ns = ode45(@(t, y) other(t, y, beta, gamma), [0 9], [99 1]);\nend",
    ],
)
def test_a_script_gives_values_and_the_start(read, tmp_path, text):
    (tmp_path / "values.m").write_text("gamma = 0.1;")
    (tmp_path / "other.m").write_text(f"function dy = other(t, y, beta, gamma)\n{RATES}")
    model = read(text)
    assert (model.equations, model.params, model.init) == (SIS, VALUES, dict(S=99, I=1))


def test_params_names_the_entries_that_the_code_does_not(read):
    model = read("function d = f(t, y, p)\nd = p(2) - p(1)*y;", VALUES)
    assert model.equations == dict(y=gamma - beta * sympy.Symbol("y"))


def test_params_gives_what_a_script_gets_in_other_ways(read):
    text = "k = input('rate?');\node45(@(t, y) -k*y, [0 1], 1);"
    with pytest.raises(ModelError, match=r"line 1.*unknown name 'k'.*'input'"):
        read(text)
    assert read(text, dict(k=2)).params == dict(k=2)


def test_a_matcont_system(read):
    model = read(
        """function out = sis
        out{1} = @init;
        out{2} = @fun_eval;
        out{3} = [];
        function dydt = fun_eval(t,kmrgd,par_beta,par_gamma,par_idle)
        new=par_beta*kmrgd(1)*kmrgd(2);
        dydt=[par_gamma*kmrgd(2)-new;
        new-par_gamma*kmrgd(2);];
        function [tspan,y0,options] = init
        handles = feval(sis);
        function hess = hessians(t,kmrgd,par_beta,par_gamma,par_idle)
        hess(:,:,1) = [ 0 , 0 ; 0 , 0 ];
        """,
        VALUES | dict(idle=1),
        dict(S=9, I=1),
    )
    assert model.equations == SIS and model.definitions == dict(new=beta * S * I)


def test_sizes_come_from_init_and_params_and_are_not_varied(read):
    chain = "function d = f(t, x, k)\nn = 3; d = zeros(n, 1);\nfor i = 1:n, d(i) = -k*x(i)/n; end"
    assert read(chain, dict(k=1)).states == ("x1", "x2", "x3")
    model = read(chain, dict(k=1, n=5))
    assert model.params == dict(k=1) and evaluate(model, "x5'", [5] * 5) == -1
    linear = read("f = @(t, x) A*x;", dict(A=[[0, 1], [2, 3]]))
    assert linear.params["A2_1"] == 2 and evaluate(linear, "x2'", [1, 10]) == 32
    with pytest.warns(UserWarning, match="any number of states"):
        read("function d = f(t, x)\nd = -x/length(x);")


@pytest.mark.parametrize(
    "text",
    [
        "dSdt = gamma.*I - beta.*S.*I;  % lost\ndIdt = -dSdt;",
        "% SIS\ndS/dt = gamma*I - beta*S*I; % lost\ndI/dt = -dSdt;",
        "dS_dt = gamma*I - beta*S*I\ndI_dt = beta*S*I - gamma*I",
        "S = y(1); I = y(2);\ndS = gamma*I - beta*S*I;\ndI = -dS;",
        "dS/dt = gamma.*I - beta.*S.*I; I' = -dSdt",
        "S = y(1); I = y(2);\ndydt(1) = gamma*I - beta*S*I;\ndydt(2) = -dydt(1);",
    ],
)
def test_pasted_lines(text):
    rates = Model(text, VALUES).equations
    assert {state: rate.expand() for state, rate in rates.items()} == SIS


def test_the_model_language_comes_first():
    assert Model("dxdt = 2; y' = dxdt").states == ("y",)
    with pytest.raises(ModelError, match="the remainder is mod"):
        Model("x' = x % 2")


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("u = k*y(1) + m;", "unknown name 'k'.*holds for m"),
        ("u = besselj(0, t);", "function 'besselj'"),
        ("u = randn;", "random"),
        ("u = y(1) y(2);", "expected an operator"),
        ("u = (1 + t;", "expected '\\)'"),
        ("u = 2i;", "expected an operator"),
        ("u = y(round(t));", "known number"),
        ("u = y(0);", "at least 1"),
        ("u = [1 2]*[3 4];", "do not fit"),
        ("persistent u", "remembers"),
        ("u = 1; while u < y(1), u = 2*u; end", "known number"),
        ("global p; u = sum(p) + p(1);", "both whole and by its parts"),
        ("u = zeros(1e6);", "limit"),
        ("u = 1; while 1, end", "limit"),
        ("u = test(t, y);", "limit"),
        ("u = " + "(" * 99 + "1" + ")" * 99, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_the_cause_and_the_line(read, program, words):
    with pytest.raises(ModelError, match=f"^test.m, line [12], column .*{words}"):
        read(function_file(program))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("function d = f(t, y)\nglobal on\nd = -on*y;\non = y > 1;", "from call to call"),
        ("o = odeset('Mass', 2);\node45(@(t, y) -y, [0 1], 1, o);", "mass matrix"),
        ("ode45(@elsewhere, [0 1], 1);", "'elsewhere' is not in this file"),
        ("function d = f(t, y)\nd = [y(1); y(3)];", "2 rates for 3 states"),
        ("dde23(@f, 1, 1, [0 5]);\nfunction d = f(t, y, Z)\nd = -Z;\nend", "dde23"),
        ("function d = fun_eval\nd = 1;", "must take the time"),
        ("x = 1;", "no differential equation"),
    ],
)
def test_what_is_no_such_equation_is_refused(read, text, words):
    with pytest.raises(ModelError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("line", "words"), [("load values", "'load' is not read"), ("- y;", "lack its")]
)
def test_a_line_that_may_matter_is_named(read, line, words):
    with pytest.warns(UserWarning, match=f"line 3: .*{words}"):
        read(f"function d = f(t, y)\nd = y\n{line}")


@pytest.mark.parametrize(("encoding", "ending"), [("utf-16", "\r\n"), ("cp1252", "\r")])
def test_however_it_was_saved(tmp_path, encoding, ending):
    text = f"% modèle\nfunction dy = f(t, y, beta, gamma)\n{RATES}".replace("\n", ending)
    (tmp_path / "F.M").write_bytes(text.encode(encoding))
    assert Model.from_file(tmp_path / "F.M", VALUES).equations == SIS
