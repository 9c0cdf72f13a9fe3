"""XPP files. Each expected value is what XPPAUT 6.11 computes for the same text."""

import pytest
import sympy

from bifkit import Model, ModelError
from bifkit.model.numerics import evaluate, numerics


@pytest.fixture
def read(tmp_path):
    def model_of(text):
        (tmp_path / "test.ode").write_text(text)
        return Model.from_file(tmp_path / "test.ode")

    return model_of


def test_a_whole_file(read):
    model = read(
        """
        # a comment \\
        that goes on
        " {a=1} a note for the user
        params Iapp=.5, tau=2e1 gain=-1,unset
        p c=3
        number Half=.5
        !rate=1/TAU
        f(V,w)=v*(1-v)-W
        drive=IAPP+\\
          gain*T
        dV/dt=F(v,w)+Drive
        W' = rate*(V-half*w)   # a remark
        aux P.E.=v^2
        aux drive=drive
        aux tau=2*tau
        i v=1
        init V=2
        w(0)=-1
        b v-v'
        set fast {tau=1, \\
          c=2}
        only v
        @ total=100, meth=cvode xp=v
        d
        anything at all
        """
    )
    V, W, Iapp, tau, gain, t = sympy.symbols("V W Iapp tau gain t")
    assert model.params == dict(Iapp=0.5, tau=20, gain=-1, unset=0, c=3)
    assert model.init == dict(V=2, W=-1) and not model.is_map
    assert model.equations == dict(V=V * (1 - V) - W + Iapp + gain * t, W=(V - W / 2) / tau)
    assert (model.definitions["P.E."], model.definitions["tau_aux"]) == (V**2, 2 * tau)
    assert evaluate(model, "P.E.", [3, 0]) == evaluate(model, "`P.E.` + W", [3, 0]) == 9


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a^b^2", 64),
        ("-a**2", -4),
        ("b<1+b", 3),
        ("a*b>5", 0),
        ("b>a^2", 1),
        ("-a<0", 0),
        ("1<a&a<b", 1),
        ("1&1*a", 2),
        ("1|0+a", 3),
        ("a+0|1", 1),
        ("not(a)+1", 1),
        ("not(1)<a", 0),
        ("IF(a>1)THEN(1)ELSE(2)+5", 6),
        ("a*if(1)then(b)else(2)^2", 18),
        ("mod(-1,b)", 2),
        ("mod(1,-b)", 1),
        ("mod(-1,-b)", -4),
        ("mod(-b,-b)", 0),
        ("flr(-b/a)+heav(a-2)+sign(0)", -1),
        ("log(exp(a))+Cos(PI)", 1),
        ("sum(1.9,3.9)of(i'*a)*2+1", 25),
        ("sum(3,1)of(i')", 0),
        ("shift(a,1)", 3),
    ],
)
def test_formulas(read, formula, expected):
    assert evaluate(read(f"par a=2,b=3\nx'={formula}"), "x'", [0]) == pytest.approx(expected)


def test_arrays(read):
    model = read(
        """
        u0'=sum(0,n)of(shift(u0,i'))
        u[1..2]'=u[j-1]-k[j]*u[j]+[j*2]
        %[1..2]
        par k[j]=[j+1]
        v[j]'=u[j]-v[1]
        %
        number n=2
        init u[0..1]=[j-1]
        v[1..2](0)=7
        """
    )
    assert model.init == dict(u0=-1, u1=0, u2=0, v1=7, v2=7)
    view = numerics(model)
    assert list(view.full_field.evaluate([1, 2, 3, 4, 5], view.p)) == [6, -1, -3, -2, -1]


@pytest.mark.parametrize("text", ["x(t+1)=x+t", "x'=x+t\n@ meth=discrete", "@ METHOD=0\ndx/dt=x+t"])
def test_maps(read, text):
    assert read(text).is_map


def test_time_counts_from_the_files_start(read):
    assert evaluate(read("f(t)=10*t\nx'=t+f(1)\n@ t0=2"), "x'", [0], t=1) == 13


def test_a_state_without_a_start_is_at_zero_even_if_conserved(read):
    assert list(numerics(read("x'=c-x\nc'=0")).p) == [0]


def test_an_angle_needs_no_wrapping(read):
    assert read("x'=2-sin(x)\n@ fold=x").states == ("x",)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("y'=-delay(y,1)", "a delay"),
        ("wiener w", "noise"),
        ("u=ran(1)", "noise"),
        ("markov z 2\n{0} {1}\n{1} {0}", "Markov"),
        ("y(t)=int{exp(-t)#x}", "integral"),
        ("y'=int[.5]{1#x}", "integral"),
        ("volt y=x", "integral"),
        ("global 1 x-1 {x=0}", "events"),
        ("0=y+x", "DAE"),
        ("solv y=1", "DAE"),
        ("table h % 11 0 1 t", "table"),
        ("special k=conv(even,3,1,w,x)", "special array"),
        ("export {x} {y}", "DLL"),
        ("@ dll_lib=a.so", "DLL"),
        ("y'=besselj(0,x)", "Bessel"),
        ("#include more.ode", "#include"),
        ("options more.opt", "file of options"),
        ("mksol mysol", "not a statement"),
        ("par a=1/2", "plain number"),
        ("par a=2x", "plain number"),
        ("x(0)=pi", "plain number"),
        ("par a=0,5", "decimal comma"),
        ("x (0)=2", "Remove the space"),
        ("u=v\nv=x", "defined later"),
        ("u=f(1)\nf(a)=v\nv=t", "defined later"),
        ("!c=x", "freeze"),
        ("@ meth = discrete", "would ignore"),
        ("@meth=discrete", "would ignore"),
        ("@ meth=d,meth=rk4", "Remove one"),
        ("@ fold=x", "wraps"),
        ("# \\alpha\ny'=1", "backslash"),
        ("y'=1;z'=1", "one statement"),
        ("X'=2", "two equations; the first is on line 1"),
        ("init y=1", "not a state"),
        ("y[0..1]'=y[j-1]", "would subtract"),
        ("y[1..2]'=[2*j]", "subscript"),
        ("y[2..1]'=1", "upwards"),
        ("%[1..2]\ny[j]'=1", "never closed"),
        ("y[1..3]'=y[j+1]", "unknown name 'y4'"),
        ("y'=shift(x,2)", "shift by 2"),
        ("y'=sum(1,n)of(1)\npar n=2", "must be constant"),
        ("y'=i'", "cannot stand"),
        ("y[1..999999999]'=1", "at most"),
        ("y'=sum(1,1e18)of(1)", "limit"),
        ("y'=" + "x^" * 2000 + "x", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_the_feature_and_the_line(read, lines, words):
    with pytest.raises(ModelError) as caught:
        read(f"x'=-x+\\\n1\n\n{lines}\ndone")
    assert str(caught.value).startswith("test.ode, line 4, ")
    assert words in str(caught.value).splitlines()[0]
