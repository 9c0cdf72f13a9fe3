"""What the fuzzer feeds to each reader, and what it demands of the answer."""

import inspect
import io
import json
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import bifkit as bk
from bifkit.model.numerics import evaluate, numerics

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
]
WORDS = re.findall(
    r"\S+",
    r"""x y t a ' ^ ** * / - + ( ) [ ] , ; = == < & | # \ ` 0 1 9^9 0.5 1e308
    1e-308 9999 pi exp( log( sqrt( abs( min( mod( gamma( atan2( acos( floor( sign( if( (t) [n] ²""",
)
ODD_VALUES = [None, True, -1, 0, 1, 2, 10**9, 10**30, 0.5, 1e308, "", "x", [], [[]], [0], {}]
ODD_VALUES += [{"dict": {}}, {"same": 0}, {"float": "nan"}, {"float": "inf"}, {"complex": [0, 1]}]


class Target(NamedTuple):
    seeds: Callable[[Path], list[bytes]]
    check: Callable[[bytes, Path], None]
    mutate: Callable[[bytes, Random, Callable[[], bytes]], bytes]
    words: list[str]
    longest: int


def check_model(data: bytes, path: Path) -> None:
    path.write_bytes(data)
    try:
        model = bk.Model.from_file(path)
    except bk.BifkitError:
        return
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


def saved_results(folder: Path) -> list[bytes]:
    model = bk.Model("x' = a + x^2*y - (b + 1)*x; y' = b*x - x^2*y", dict(a=1, b=1), [1, 1.1])
    flows = bk.Model.from_flows([("S", "I", "S*I"), ("I", "S", "I")], init=dict(S=5, I=1))
    branch = bk.continue_equilibria(model, {"b": (1.9, 2.1)})
    cycles = bk.continue_cycles(branch.point("H1"), {"b": (1.9, 2.0001)})
    results = [bk.Model(text) for text in TEXTS[1:4]]
    results += [branch, branch.point("H1"), cycles[-1], bk.diagram(model, {"b": (1, 1.1)})]
    results += [bk.simulate(model, 0.1), bk.gillespie(flows, 0.1, runs=2, seed=0)]
    results += [bk.orbit_diagram(results[0], {"r": [2.5, 3.2]}, points=4)]
    results += [bk.regime_map(model, {"a": [1, 1.1], "b": [1, 1.1]})]
    contents = []
    for result in results:
        result.save(folder / "seed")
        contents.append((folder / "seed").read_bytes())
    return contents


def check_saved(data: bytes, folder: Path) -> None:
    (folder / "saved").write_bytes(data)
    with suppress(bk.BifkitError):
        result = bk.load(folder / "saved")
        result.save(folder / "again")
        use(result)


def use(result: Any) -> None:
    """Read all that a loaded result offers: a fault that `load` let through shows here."""
    assert repr(result)
    for name, _ in inspect.getmembers(type(result), lambda member: isinstance(member, property)):
        if not name.startswith("_"):
            getattr(result, name)
    if isinstance(result, bk.Branch | bk.Point | bk.Trajectory):
        result[result.model.states[0]]
    if isinstance(result, bk.Trajectory):
        result(result.t[-1])
    if isinstance(result, bk.Branch):
        use(result[-1])


def mutate_saved(data: bytes, random: Random, default: Callable[[], bytes]) -> bytes:
    """Mostly change one value of the JSON inside, since a checksum catches a change of bytes."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        document = json.loads(members["bifkit.json"])
    except Exception:
        return default()
    places = list(slots(document))
    if not places or random.random() < 0.1:
        return default()
    (holder, key), (other, other_key) = random.choice(places), random.choice(places)
    if random.random() < 0.15:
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
    "load": Target(saved_results, check_saved, mutate_saved, ["PK", "bifkit.json"], 200_000),
}
