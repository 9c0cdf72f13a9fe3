"""What the fuzzer feeds to each reader, and what it demands of the answer."""

import inspect
import io
import json
import re
import struct
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np

import bifkit as bk
from bifkit.continuation.curve import Stop
from bifkit.model.numerics import evaluate, numerics
from bifkit.packing import packed_size, unpacked
from bifkit.results.labels import KINDS

TEXTS = [
    "u = a*x/(1 + y^2) # note\nx' = u - x; dy/dt = 1.5e-3*exp(-y) - u\nparams a = 2\ninit x = 1",
    "r = 3; x[n+1] = r*x[n]*(1 - x); y[n+1] = mod(y + x[n+1], 2*pi)\ndomain 0 <= x <= 1",
    "g(u, k) = u^k/(1 + u^k); w = 2\nx' = g(x, 2.5) + cos(w*t) - max(x, 0)\nperiod 2*pi/w",
    "S -> I: b*S*I; I -> S: I; -> S: N; S -> : S; I -> : I\nN = 1; b = 2; constraint S + I = N",
    "j = x - y*z; x' = -j/a; y' = j/b; z' = 2*j; a = 1; b = 2; x(0) = 1; domain nonnegative",
    "x′ = if(0 < x < 1 and not t > 2, −x², 1) + (1 if x else 2)×step(x, 0.5) + sqrt(2)",
]
XPP_TEXTS = [
    "par a=1,b=-2e1 c\nf(u,v)=u^2-v\n!d=a/2\nq=f(x,y)\nx'=q+\\\n d\ndy/dt=-Y\naux P.E.=q\ndone",
    "number n=2\nu[0..2]'=sum(0,n)of(shift(u0,i'))-[j+1]*u[j]\ninit u[0..2]=[j]\n@ t0=1",
    "%[1..2]\nx[j](t+1)=if(x[j]>1&t<2|not(t))then(mod(t,2))else(flr(x1))\n%\nx1(0)=.5",
    "p w=1\nx'=w-sin(x)\nb x-x'\nset s {w=2}\n\" note\n@ fold=x,tor_per=6.283185307,meth=rk4",
    "Some prose\npar a=1/2\nwiener w\nu=v*a\nv=x+w\nx'=u\nglobal 1 t-5 {a=2}\naux o=delay(x,1)",
    "table f % 5 0 1 t^2\ntable g = i3 0 1 4 5 6\nx[1...2]'=f(x1)+g(x2)*g([j])\nx[1..2](0)=ran(1)",
]
MATLAB_TEXTS = [
    "function d = f(t, y, p)\nglobal a\nS = y(1); k = 2;\nd = zeros(2, 1);\nd(1) = -p.b.*S ...\n"
    "+ a; % note\nif S > k && t < 1, d(2) = y(end)^2; return\nelse d(2) = max(y); end",
    "c.k = [1 2]; n = 2; hold on\n[t, y] = ode45(@(t, x) g(x, c, n), [0 9], [1; 2]);\n"
    "function r = g(x, c, n)\nA = [1 -c.k(2); 0 1]; x(x < 0) = 0;\n"
    "for i = 1:n, r(i) = sum(A(i, :)*x); end\nr = A\\r';\nend",
    "function o = m\no{1} = @init;\nfunction d = fun_eval(t, x, par_a)\nc = num2cell(x);\n"
    "[u, v] = deal(c{:});\nswitch par_a, case {1, 2}, u = 0; end\nd = [u*x(2); repmat(v, 1, 1)];",
    "k = 2; x = 1;\ndxdt = -k.*x + interp1([0 1], [a b], t);\ndydt = mod(x, 2) - y;",
]
LATEX_TEXTS = [
    r"\begin{align}\frac{dx}{dt} &= -\frac{a x y_1}{N} + e^{-bt}, \\ \dot{y}_1 &= \left(a - "
    r"\sqrt[3]{|x|}\right) f(y_1) \\ N &= \sin^2 x \quad f(u) = \max\{u, 0\} \end{align}",
    r"x_{n+1} = \begin{cases} a x_n & \text{if } 0 < x_n \le b \\ \log_2(x_n) & \text{else}"
    r"\end{cases}, x(0) = 2 \times 10^{-1}",
]
SBML_TEXT = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfFunctionDefinitions><functionDefinition id="f">MATH<lambda><bvar><ci>u</ci></bvar>
<apply><power/><ci>u</ci><cn>2</cn></apply></lambda></math></functionDefinition>
</listOfFunctionDefinitions><listOfCompartments><compartment id="c" size="2" constant="false"/>
</listOfCompartments><listOfSpecies><species id="A" compartment="c" initialAmount="3"/>
</listOfSpecies><listOfParameters><parameter id="k" value="1"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="k">MATH<ci>A</ci></math></initialAssignment>
</listOfInitialAssignments><listOfRules><rateRule variable="c">MATH<piecewise><piece><ci>k</ci>
<apply><lt/><ci>A</ci><cn>1</cn></apply></piece><otherwise><cn type="e-notation">1<sep/>2</cn>
</otherwise></piecewise></math></rateRule></listOfRules><listOfReactions><reaction id="r">
<notes>a</notes><listOfReactants><speciesReference species="A" stoichiometry="2"/></listOfReactants>
<kineticLaw>MATH<apply><times/><ci>k</ci><apply><ci>f</ci><ci>A</ci></apply></apply></math>
</kineticLaw></reaction></listOfReactions></model></sbml>
""".replace("MATH", '<math xmlns="http://www.w3.org/1998/Math/MathML">')
MATLAB_WORDS = r"""end : .* .^ \ ~ && @(x) { } % ... if else for while break return function zeros(
size( length( sum( diag( reshape( circshift( linspace( struct( eye( inv( cumsum( [] Inf NaN 1:3"""
LATEX_WORDS = r"\frac \dot \bar \sqrt \beta \mathrm{ \left( \right) \cdot \\ _ { } \exp e^ dt $"
SBML_OPERATORS = "plus minus times divide power root log ln abs floor factorial and xor not eq geq"
WORDS = re.findall(
    r"\S+",
    r"""x y t a ' ^ ** * / - + ( ) [ ] , ; = == < & | # \ ` 0 1 9^9 0.5 1e308
    1e-308 9999 pi exp( log( sqrt( abs( min( mod( gamma( atan2( acos( floor( sign( if( (t) [n] ²""",
)
ODD_VALUES = [None, True, -1, 0, 1, 2, 10**9, 10**30, 0.5, 1e308, "", "x", [], [[]], [0], {}]
ODD_VALUES += [{"dict": {}}, {"same": 0}, {"float": "nan"}, {"float": "inf"}, {"complex": [0, 1]}]
NAMES = [*Stop.__members__, *KINDS, "equilibria", "cycles"]
ODD_NUMBERS = [-1, 0, 1, 2, 3, 2**62, -1.0, 0.5, 1.0, 2.0, 1e9, 1e308, 1e-300, np.inf, np.nan]
FIXTURES = Path(__file__).resolve().parent.parent / "tests" / "fixtures"


class Target(NamedTuple):
    seeds: Callable[[Path], list[bytes]]
    check: Callable[[bytes, Path], None]
    mutate: Callable[[bytes, Random, Callable[[], bytes]], bytes]
    words: list[str]
    longest: int


def check_model(data: bytes, path: Path) -> None:
    path.write_bytes(data)
    params: dict[str, float] = {}
    while True:
        try:
            model = bk.Model.from_file(path, params)
            break
        except bk.BifkitError as error:
            unknown = re.search(r"unknown name '(.+?)'", str(error))
            if (
                path.suffix not in (".m", ".tex")
                or not unknown
                or unknown[1] in params
                or len(params) > 4
            ):
                return
            params[unknown[1]] = 2.0
    assert bk.Model._from_record(model._to_record()) == model
    assert repr(model) and model._repr_html_()
    with suppress(bk.BifkitError):
        view = numerics(model)
        view.depends_on_time()
        assert view.field.size == len(view.states) and view.expansion.outputs == len(model.states)
        for name in model.definitions:
            evaluate(model, name, view.start)
        if model.period:
            assert view.phase_field.size == len(view.states)


def mutate_text(data: bytes, random: Random, default: Callable[[], bytes]) -> bytes:
    """Often swap an operand for an expression, since few changes of bytes get past the parser."""
    places = list(re.finditer(rb"(?<=[-+*/^=(,<>]) ?[\w.]+(?![\w.(\['])", data))
    if not places or random.random() < 0.5:
        return default()

    def formula(depth: int) -> bytes:
        if depth == 0 or random.random() < 0.2:
            return random.choice(
                [random.choice(places)[0]] * 7 + b"0 1 2 .5 1e300 1e-300 9999".split()
            )
        forms = b"(%s+%s) (%s-%s) (%s*%s) (%s/%s) (%s^%s) (%s<%s) (%s&%s) max(%s,%s) mod(%s,%s) "
        forms += b"exp(%s)*log(%s) abs(%s)/sqrt(%s) if(%s)then(%s)else(0)"
        return random.choice(forms.split()) % (formula(depth - 1), formula(depth - 1))

    place = random.choice(places)
    return data[: place.start()] + formula(2) + data[place.end() :]


def mutate_sbml(data: bytes, random: Random, default: Callable[[], bytes]) -> bytes:
    """Mostly change an operand or an attribute, since few changes of bytes leave XML whole."""
    places = list(re.finditer(rb'(?<!<bvar>)<c[in]>\w*</c[in]>| \w+="[\w.]*"', data))
    if not places or random.random() < 0.2:
        return default()
    place = random.choice(places)
    if place[0].startswith(b"<"):
        leaves = [x[0] for x in places if x[0].startswith(b"<")]
        leaves += b"<cn>0</cn> <cn>-1e308</cn> <ci>r</ci> <ci>c</ci> <infinity/> <true/>".split()
        operands = b"".join(random.choices(leaves, k=random.randrange(4)))
        new = b"<apply><%s/>%s</apply>" % (random.choice(SBML_OPERATORS.split()).encode(), operands)
    else:
        value = random.choice(b"A c k r t f 0 -1 INF NaN true false".split())
        flag = random.choice([b"boundaryCondition", b"hasOnlySubstanceUnits", b"constant"])
        changed = place[0].partition(b"=")[0] + b'="%s"' % value
        new = random.choice([b"", changed, changed, place[0] + b' %s="true"' % flag])
    return data[: place.start()] + new + data[place.end() :]


def saved_results(folder: Path) -> list[bytes]:
    """Return the fixtures, which test_fixtures.py holds to cover every kind of result."""
    return [path.read_bytes() for path in sorted(FIXTURES.glob("format*/*.bifkit"))]


def check_saved(data: bytes, folder: Path) -> None:
    (folder / "saved").write_bytes(data)
    # Numbers that were changed but still fit may overflow; that is the file's own doing.
    with suppress(bk.BifkitError), np.errstate(all="ignore"):
        result = bk.load(folder / "saved")
        result.save(folder / "again")
        use(result, folder)


def use(result: Any, folder: Path) -> None:
    """Use all that a loaded result offers: a fault that `load` let through shows here."""
    assert repr(result)
    for name, member in vars(type(result)).items():
        if isinstance(member, property | cached_property) and not name.startswith("_"):
            with suppress(bk.BifkitError):
                getattr(result, name)
    if hasattr(result, "to_csv"):
        result.to_csv(folder / "table")
    if isinstance(result, bk.Branch | bk.Point | bk.Trajectory | bk.Ensemble):
        result[result.model.states[0]]
    if isinstance(result, bk.Trajectory) and len(result):
        result(result.t[-1])
    if isinstance(result, bk.Diagram):
        for branch in result.branches:
            use(branch, folder)
    if isinstance(result, bk.Branch):
        for point in (*result.special(), result[len(result) // 3], result[-1]):
            use(point, folder)
        name, (low, high) = list(result.ranges.items())[-1]
        result.at({name: result[name][:2].mean()})
        result.extend({name: (low, 2 * high - low)}, max_points=2)


def opened(data: bytes, unpack: bool = True) -> tuple[Any, dict[str, bytes]]:
    """Return a file's document and its other members, with each packed array as a plain one."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members.pop("bifkit.json"))
    if unpack and "packed" in members:
        stream, values = io.BytesIO(members.pop("packed")), (h[k] for h, k in slots(document))
        for tag in [value for value in values if isinstance(value, dict) and "packed" in value]:
            form, tag["array"] = (tag["dtype"], tag["shape"]), f"arrays/unpacked{len(members)}"
            content = stream.read(packed_size(*form))
            members[tag["array"]] = unpacked(content, tag.pop("packed"), *form).tobytes()
    return document, members


def mutate_saved(data: bytes, random: Random, default: Callable[[], bytes]) -> bytes:
    """Mostly change one value inside, since a checksum catches a change of bytes."""
    try:
        document, members = opened(data, unpack=random.random() < 0.8)
    except Exception:
        return default()
    places = list(slots(document))
    if not places or random.random() < 0.1:
        return default()
    (holder, key), (other, other_key) = random.choice(places), random.choice(places)
    if members and random.random() < 0.4:
        name = random.choice(list(members))
        members[name] = with_odd_number(members[name], random)
    elif holder[key] in NAMES and random.random() < 0.8:
        holder[key] = random.choice(NAMES)
    elif random.random() < 0.15:
        del holder[key]
    else:
        holder[key] = random.choice(
            [random.choice(ODD_VALUES), json.loads(json.dumps(other[other_key]))]
        )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in (members | {"bifkit.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def with_odd_number(array: bytes, random: Random) -> bytes:
    """Replace one number, often among the first: those say how an orbit is laid out."""
    count = len(array) // 8
    if not count:
        return array
    place = 8 * random.randrange(random.choice([count, min(count, 6)]))
    number = random.choice(ODD_NUMBERS)
    packed = struct.pack("<q" if isinstance(number, int) else "<d", number)
    return array[:place] + packed + array[place + 8 :]


def slots(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from slots(value[key])


def functions_to_cover() -> Iterator[Any]:
    """Yield the plain Python functions of the package; compiled kernels are other objects."""
    for name, module in list(sys.modules.items()):
        if name.startswith("bifkit.") and not name.startswith("bifkit.kernels"):
            own = [
                item for item in vars(module).values() if getattr(item, "__module__", "") == name
            ]
            methods = [m for item in own if inspect.isclass(item) for m in vars(item).values()]
            for item in own + [getattr(method, "__func__", method) for method in methods]:
                if inspect.isfunction(item) and item.__module__ == name:
                    yield item


TARGETS = {
    "text": Target(
        lambda folder: [text.encode() for text in TEXTS],
        lambda data, folder: check_model(data, folder / "input.txt"),
        mutate_text,
        [*WORDS, "\n", "->", " if ", " else ", "init ", "domain ", "constraint ", "period "],
        600,
    ),
    "xpp": Target(
        lambda folder: [text.encode() for text in XPP_TEXTS],
        lambda data, folder: check_model(data, folder / "input.ode"),
        mutate_text,
        [*WORDS, "\n", "[j]", "[j-1]", "[0..3]", "%", "!", "i'", ")of(", "aux ", "par ", "@ "],
        600,
    ),
    "matlab": Target(
        lambda folder: [text.encode() for text in MATLAB_TEXTS],
        lambda data, folder: check_model(data, folder / "input.m"),
        mutate_text,
        [*WORDS, "\n", *MATLAB_WORDS.split()],
        600,
    ),
    "latex": Target(
        lambda folder: [text.encode() for text in LATEX_TEXTS],
        lambda data, folder: check_model(data, folder / "input.tex"),
        lambda data, random, default: default(),
        [*WORDS, "\n", *LATEX_WORDS.split()],
        600,
    ),
    "sbml": Target(
        lambda folder: [SBML_TEXT.encode()],
        lambda data, folder: check_model(data, folder / "input.xml"),
        mutate_sbml,
        SBML_OPERATORS.split(),
        3000,
    ),
    "load": Target(saved_results, check_saved, mutate_saved, ["PK", "bifkit.json"], 200_000),
}
