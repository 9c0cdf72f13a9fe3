"""XPP files. Each expected value is what XPPAUT 6.11 computes for the same text."""

import pytest
import sympy

from bifkit import Model, ModelError, load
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
        ("u=ran(1)", "noise"),
        ("markov z 2\n{0} {1}\n{1} {0}", "Markov"),
        ("y(t)=int{exp(-t)#x}", "integral"),
        ("y'=int[.5]{1#x}", "integral"),
        ("volt y=x", "integral"),
        ("global 1 x-1 {x=0}", "events"),
        ("global 1 x-1 {a=0}\npar a=1\ny'=a", "switches a"),
        ("u=delay(x,1)\nv=2*u\ny'=v", "a delay"),
        ("table h none.tab\ny'=h(x)", "cannot be read"),
        ("table h % 3 0 1 t*x", "freeze"),
        ("u=v\nv=x\n@ meth=discrete", "defined later"),
        ("u=v\nv=u+x", "circular"),
        ("y '=1", "Remove the space"),
        ("0=y+x", "DAE"),
        ("solv y=1", "DAE"),
        ("special k=conv(even,3,1,w,x)", "special array"),
        ("export {x} {y}", "DLL"),
        ("@ dll_lib=a.so", "DLL"),
        ("y'=besselj(0,x)", "Bessel"),
        ("#include more.ode", "#include"),
        ("par a=0,5", "decimal comma"),
        ("!c=x", "freeze"),
        ("@ meth = discrete", "would ignore"),
        ("@meth=discrete", "would ignore"),
        ("@ meth=d,meth=rk4", "Remove one"),
        ("@ fold=x", "wraps"),
        ("y'=1;z'=1", "one statement"),
        ("X'=2", "two equations; the first is on line 1"),
        ("init y=1", "not a state"),
        ("y[0..1]'=y[j-1]", "would subtract"),
        ("y[1..2]'=[2*j]", "subscript"),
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


@pytest.mark.parametrize(
    ("lines", "rate", "words"),
    [
        ("u=2*v\nv=x", 6, "sorted"),
        ("u=f(1)\nf(a)=v\nv=x+t", 3, "sorted"),
        ("par u=5/2", 5, "'5/2' is read as 5"),
        ("par u=-2*pi, v=1", -2, "read as -2"),
        ("number u=pi", 0, "read as 0"),
        ("par u=4 * 2", 4, "declares nothing"),
        ("param x(0)=1, u=2", 2, "declares nothing"),
        ("global 1 {t-on} {U=2;on=on+9}\npar u=1,on=5", 1, "value of u, on holds"),
        ("global -1 x-1 {last=t;out_put=1}\npar u=1,last=0\naux a=last", 1, "left out"),
        ("wiener w[1..2]\nu=1+w1+w2", 1, "set to zero"),
        ("u=normal(2,1)", 2, "its mean"),
        ("old=delay(x,1)\naux change=x-old\nu=1", 1, "old, change: left out.* a delay"),
        ("table data none.tab\naux seen=data(t)\nu=1", 1, "data, seen: left out"),
        ("options none.opt\nu=1", 1, "not read"),
        ("x (0)=2\nu=1", 1, "skipped"),
        ("@ t0 = 5\nu=t", 0, "ignored"),
        ("# \\alpha\nu=2\nu=1", 1, "backslash"),
        *(
            (f"{prose}\nu=1", 1, "not a statement")
            for prose in (
                "Parameters of x and u",
                "Initial conditions",
                "Written by A. Author, 2001",
                "Gating variables (fast)",
                "Voltage in mV",
                "The figure has g=2",
                "Main equations",
                "/* ---- */",
            )
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_line_that_is_not_taken_as_written_is_named(read, lines, rate, words):
    with pytest.warns(UserWarning, match=f"^test.ode, line 2: .*{words}") as caught:
        model = read(f"x'=u\n{lines}\ndone")
    assert len(caught) == 1 and model.init == dict(x=0)
    assert evaluate(model, "x'", [3]) == rate


def test_any_word_with_d_ends_the_file(read):
    with pytest.warns(UserWarning, match="line 3: XPPAUT takes this line for 'done'"):
        assert read("\nx'=1\nDiscarded so far\ny'=2").states == ("x",)


def test_only_the_start_of_an_array_is_computed(read):
    with pytest.warns(UserWarning, match="line 4"):
        model = read("par a=4\nx[3...1]'=0\nx[1..2](0)=a*[j]\nx3(0)=2*a")
    assert list(model.init.items()) == [("x3", 2), ("x2", 8), ("x1", 4)]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("% 4 0 3 a*t^2", [-1.5, 0.5, 2.5, 14]),
        ("4", [-1.5, 0.5, 2.5, 14]),
        ("i4", [-1.5, 0, 1, 14]),
        ("s4", [-1.5, 0.5, 2.25, 14]),
    ],
)
def test_tables(read, tmp_path, table, expected):
    (tmp_path / "f.tab").write_text(f"{table}\n0\n3\n0\n1\n4\n9\n", newline="\r\n")
    model = read(f"par a=1\ntable f {table if '%' in table else 'f.tab'}\nx'=F(x)\ny'=f(1.5)")
    model.save(tmp_path / "saved")
    (tmp_path / "f.tab").unlink()
    model = load(tmp_path / "saved")
    assert [evaluate(model, "x'", [x, 0]) for x in (-1.5, 0.5, 1.5, 4)] == pytest.approx(expected)
    assert evaluate(model, "y'", [0, 0]) == pytest.approx(expected[2])


def test_an_included_file(read, tmp_path):
    (tmp_path / "values.inc").write_text("par a=2\npar b=3\n#done\npar c=4")
    with pytest.warns(UserWarning, match="line 3"):
        assert read("#include values.inc\nx'=a*b\nx(0)=a").params == dict(a=2, b=3)


def test_a_table_outside_the_folder_is_not_opened(tmp_path):
    (tmp_path / "f.tab").write_text("2\n0\n1\n0\n1\n")
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "link.tab").symlink_to(tmp_path / "f.tab")
    for name in ("../f.tab", tmp_path / "f.tab", "link.tab"):
        (tmp_path / "in" / "a.ode").write_text(f"table f {name}\nx'=f(x)")
        with pytest.raises(ModelError, match="must lie in the model's folder"):
            Model.from_file(tmp_path / "in" / "a.ode")
