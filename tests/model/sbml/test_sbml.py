"""SBML files. The expected values are closed forms."""

import math
import sys

import libsbml
import numpy as np
import pytest
import sympy

import bifkit as bk
from bifkit.model.numerics import evaluate

MATHML = "http://www.w3.org/1998/Math/MathML"


def math_of(formula):
    if formula.startswith("<"):
        return f'<math xmlns="{MATHML}">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def element(tag, formula="", **attributes):
    listed = " ".join(f'{key}="{value!s}"' for key, value in attributes.items())
    return f"<{tag} {listed}>{formula and math_of(formula)}</{tag}>\n"


def species(name, **attributes):
    return element("species", id=name, compartment="cell", **attributes)


def reaction(name, reactants, products, law, local=None, extra=""):
    lists = "".join(
        f"<listOf{kind}>"
        + "".join(element("speciesReference", species=x, stoichiometry=n) for x, n in side.items())
        + f"</listOf{kind}>"
        for kind, side in (("Reactants", reactants), ("Products", products))
    )
    own = "".join(element("parameter", id=x, value=value) for x, value in (local or {}).items())
    law = f"<kineticLaw>{math_of(law)}<listOfParameters>{own}</listOfParameters></kineticLaw>"
    return f'<reaction id="{name}" {extra}>{lists}{law}</reaction>\n'


def sbml(**lists):
    lists = dict(Compartments=[element("compartment", id="cell", size=2)]) | lists
    body = "".join(f"<listOf{x}>\n{''.join(parts)}</listOf{x}>\n" for x, parts in lists.items())
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<sbml level="2" version="4" '
        f'xmlns="http://www.sbml.org/sbml/level2/version4">\n<model>\n{body}</model></sbml>'
    )


def in_level_3(text):
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(3, 2, False)
    return libsbml.writeSBMLToString(document)


def driven(formula, **lists):
    numbers = [element("parameter", id="x", value=0.5, constant="false")]
    return sbml(Parameters=numbers, Rules=[element("rateRule", formula, variable="x")], **lists)


DIMER = sbml(
    Species=[species("A", initialAmount=6), species("B", initialConcentration=0)],
    Reactions=[reaction("bind", {"A": 2}, {"B": 1}, "cell*k*A^2", {"k": 0.25})],
)


@pytest.fixture
def read(tmp_path):
    def model_of(text, name="test.xml", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return bk.Model.from_file(tmp_path / name, **options)

    return model_of


@pytest.mark.parametrize("convert", [str, in_level_3])
def test_a_reaction_gives_concentrations_a_conserved_sum_and_a_domain(read, convert):
    model = read(convert(DIMER))
    A, k = sympy.symbols("A k")
    assert model.equations == dict(A=-2 * k * A**2, B=k * A**2)
    assert (model.params, model.init) == (dict(cell=2, k=0.25), dict(A=3, B=0))
    assert model.conserved == ("A + 2*B",) and model.domain["A"] == (0, math.inf)
    assert evaluate(model, "bind", [3, 0]) == 4.5


def test_amounts_boundary_species_and_local_parameters(read):
    model = read(
        sbml(
            Species=[
                species("food", initialAmount=8, boundaryCondition="true"),
                species("N", initialConcentration=5, hasOnlySubstanceUnits="true"),
            ],
            Parameters=[element("parameter", id="k", value=100)],
            Reactions=[
                reaction("eat", {"food": 1}, {"N": 1}, "k*food", {"k": 3}),
                reaction("die", {"N": 1}, {}, "k*N"),
            ],
        )
    )
    assert (model.params, model.init) == (dict(cell=2, food=4, k=100, eat_k=3), dict(N=10))
    assert evaluate(model, "N'", [1]) == 12 - 100


@pytest.mark.parametrize("convert", [str, in_level_3])
def test_a_growing_compartment_dilutes(read, convert):
    text = sbml(
        Compartments=[element("compartment", id="cell", size=2, constant="false")],
        Species=[species("A", initialConcentration=3), species("B", initialConcentration=1)],
        Rules=[element("rateRule", "cell", variable="cell")],
        Reactions=[reaction("decay", {"A": 1}, {}, "cell*A")],
    )
    run = bk.simulate(read(convert(text)), 1)
    assert [run["A"][-1], run["B"][-1]] == pytest.approx([3 * math.exp(-2), math.exp(-1)], 1e-6)


def test_functions_rules_and_initial_assignments(read):
    text = sbml(
        FunctionDefinitions=[element("functionDefinition", "lambda(x, a, x/(a + x))", id="sat")],
        Parameters=[
            element("parameter", id=name, value=2, constant="false")
            for name in ["a", "b", "x", "u"]
        ],
        InitialAssignments=[
            element("initialAssignment", "3*a", symbol="x"),
            element("initialAssignment", "u + 1", symbol="b"),
        ],
        Rules=[
            element("rateRule", "b - u", variable="x"),
            element("assignmentRule", "sat(a, x)", variable="u"),
        ],
    )
    model = read(text)
    assert model.init == dict(x=6) and model.domain["x"][0] == -math.inf
    assert evaluate(model, "x'", [2]) == 1.25 - 0.5  # b keeps its value from the start
    assert read(text, params=dict(a=1)).init == dict(x=3)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("piecewise(1, x < 0, 2, x < 1, 3)", 2),
        ("piecewise(1, x < 0, 2, x >= 0)", 2),
        ("piecewise(1, lt(0, x, 0.4), 2)", 2),
        ("piecewise(1, xor(x > 0, x < 1), 2)", 2),
        ("log(2, x) + log10(20*x) + ln(exponentiale)", 1),
        ("root(3, 16*x) + sqrt(8*x)", 4),
        ("factorial(6*x) + ceil(x) + floor(-x) + abs(-x)", 6.5),
        ("arccot(2*x) + sec(x - x)", math.pi / 4 + 1),
        ("-x^2 - -1", 0.75),
        ("time*pi", 2 * math.pi),
    ],
)
def test_formulas(read, formula, expected):
    assert evaluate(read(driven(formula)), "x'", [0.5], t=2) == pytest.approx(expected)


def test_an_id_called_t_is_not_the_time(read):
    with pytest.warns(UserWarning, match="called 't_'"):
        model = read(driven("time + x").replace('"x"', '"t"').replace("> x <", "> t <"))
    assert evaluate(model, "t_'", [5], t=2) == 7


def test_a_species_that_can_turn_negative_has_no_bound(read):
    text = sbml(
        Species=[species("V", initialConcentration=1)],
        Reactions=[reaction("leak", {"V": 1}, {}, "V + 60")],
    )
    assert [point["V"] for point in bk.find_equilibria(read(text))] == pytest.approx([-60])


def test_a_missing_value_is_asked_for(read):
    text = DIMER.replace(' value="0.25"', "")
    with pytest.raises(bk.ModelError, match=r"test.xml, line \d+.*'k'"):
        read(text)
    assert read(text, params=dict(k=1)).params["k"] == 1


EVENT = f"<event><trigger>{math_of('x > 1')}</trigger></event>"
LOOP = element("functionDefinition", "lambda(u, f(u))", id="f")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (driven("x", Events=[EVENT]), "uses events"),
        (driven("delay(x, 1)"), "uses a delay"),
        (sbml(Rules=[element("algebraicRule", "cell - 1")]), "uses algebraic rules"),
        (DIMER.replace('id="bind"', 'id="bind" fast="true"'), "uses fast reactions"),
        (driven("y"), "'y' is not an id"),
        (driven("g(x)"), "unknown function 'g'"),
        (driven("f(x)", FunctionDefinitions=[LOOP]), "call itself"),
        (driven("<apply><minus/>" * 300 + "<ci>x</ci>" + "</apply>" * 300), "nested deeper"),
        (DIMER.replace('id="B"', 'id="A"'), "used twice"),
        (DIMER.replace("kineticLaw", "kineticlaw"), "not valid SBML"),
        (DIMER[:300], "not XML"),
        ("<?xml version='1.0'?><COPASI/>", "Export it as SBML"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_refusal_names_the_cause_and_the_line(read, text, words):
    with pytest.raises(bk.ModelError, match=rf"^test.xml, line \d+: .*{words}"):
        read(text)


def test_a_file_cannot_name_another(read, tmp_path):
    (tmp_path / "other.txt").write_text("A")
    entity = f'<!DOCTYPE sbml [<!ENTITY a SYSTEM "{(tmp_path / "other.txt").as_uri()}">]><sbml'
    with pytest.raises(bk.ModelError, match="DOCTYPE"):
        read(DIMER.replace("<sbml", entity).replace("> A <", ">&a;<"))


@pytest.mark.parametrize(
    ("name", "encoding", "ending"),
    [("A.XML", "utf-8-sig", "\r\n"), ("a.sbml", "utf-16", "\r"), ("a.txt", "latin-1", "\n")],
)
def test_however_it_was_saved(read, name, encoding, ending):
    text = DIMER.replace("<model>", '<model name="Müller"><notes>é <b/></notes>')
    assert read(text.replace("\n", ending), name, encoding) == read(DIMER)


def test_a_saved_model_needs_no_libsbml(read, tmp_path, monkeypatch):
    read(DIMER).save(tmp_path / "saved")
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert np.isclose(bk.simulate(bk.load(tmp_path / "saved"), 2)["A"][-1], 0.75)
    with pytest.raises(bk.ModelError, match=r"bifkit\[sbml\]"):
        read(DIMER)
