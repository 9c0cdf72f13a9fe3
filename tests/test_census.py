"""A small census is right, and its judge catches a diagram that is not."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import bifkit as bk
from census.__main__ import main
from census.case import Case, Equilibrium
from census.claims import Special, read
from census.families import FAMILIES, draw
from census.judge import Fault, Judge
from census.planes import draw_plane, lacks, plane_trial
from census.report import described
from census.trial import trial, verdict

SEED = 1
NUMBERS = (0, 1, 3, 4, 5, 6, 7, 8, 10, 12)  # quick models, each of another family


@pytest.mark.parametrize("number", NUMBERS)
def test_a_random_model_is_right(number):
    outcome = trial(SEED, number)
    assert outcome.verdict == "right", described(outcome)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_member_of_a_family_is_a_model(family):
    for number in range(len(FAMILIES[family])):
        _, case = draw(SEED, number, family)
        model = bk.Model(case.text(), **case.arguments())
        assert list(model.states) == [x.name for x in case.equations]


def test_the_command_shows_one_model(capsys):
    assert main([str(SEED), "--show", "10"]) == 0
    assert draw(SEED, 10)[1].call() in capsys.readouterr().out


@pytest.fixture(scope="module")
def brusselator():
    """A Hopf point at b = 2, and stable cycles beyond it."""
    x, y, b = sympy.symbols("x y b")
    equations = {x: 1 - (b + 1) * x + x**2 * y, y: b * x - x**2 * y}
    case = Case(equations, {}, "b", (1, 3), positive=True)
    return case, bk.diagram(bk.Model(case.text(), **case.arguments()), {"b": case.bounds})


def claims_of(case, diagram):
    return read(case, diagram, np.random.default_rng(0))


def faults_of(case, claims):
    return Judge(case, np.random.default_rng(0)).faults(claims)


def test_the_undamaged_diagram_has_no_fault(brusselator):
    assert faults_of(brusselator[0], claims_of(*brusselator)) == []


@pytest.mark.parametrize(
    ("kind", "words"), [("cycles", "no stable cycle"), ("equilibria", "no unstable equilibrium")]
)
def test_a_removed_branch_is_caught(brusselator, kind, words):
    case, diagram = brusselator
    kept = [branch for branch in diagram.branches if branch.kind != kind]
    faults = faults_of(case, claims_of(case, bk.Diagram(diagram.model, diagram.ranges, kept, [])))
    assert any(words in fault.text and not fault.is_false for fault in faults)
    assert verdict(faults, []) == "silent"


@pytest.mark.parametrize("what", ["equilibria", "cycles"])
def test_a_wrong_stability_is_caught(brusselator, what):
    claims = claims_of(*brusselator)
    last = claims.slices[-1]
    flipped = [replace(solution, stable=not solution.stable) for solution in getattr(last, what)]
    damaged = replace(claims, slices=[replace(last, **{what: flipped})])
    assert [fault.is_false for fault in faults_of(brusselator[0], damaged)] == [True]


@pytest.mark.parametrize("kind", ["LP", "H", "LPC", "PD"])
def test_an_invented_special_point_is_caught(brusselator, kind):
    claims = claims_of(*brusselator)
    last = claims.slices[-1]
    (solution,) = last.equilibria if kind in ("LP", "H") else last.cycles
    damaged = replace(claims, slices=[], special=[Special(kind, last.value, solution)])
    (fault,) = faults_of(brusselator[0], damaged)
    assert fault.is_false and kind in fault.text


def test_an_invented_equilibrium_is_caught(brusselator):
    claims = claims_of(*brusselator)
    first = claims.slices[0]
    equilibria = [*first.equilibria, Equilibrium(np.array([2.0, 2.0]), False)]
    damaged = replace(claims, slices=[replace(first, equilibria=equilibria)])
    (fault,) = faults_of(brusselator[0], damaged)
    assert "does not exist" in fault.text


def test_a_change_without_its_special_point_is_caught(brusselator):
    damaged = replace(claims_of(*brusselator), special=[], ends=[])
    assert any("no special point" in fault.text for fault in faults_of(brusselator[0], damaged))


def test_a_warning_excuses_only_what_is_missing():
    missing, false = Fault(False, "missing"), Fault(True, "false")
    assert verdict([], ["a warning"]) == "needlessly warned"
    assert verdict([missing], ["a warning"]) == "declared"
    assert verdict([missing, false], ["a warning"]) == "silent"


@pytest.mark.parametrize("number", [3, 4, 6])
def test_a_random_plane_is_right(number):
    outcome = plane_trial(SEED, number)
    assert outcome.verdict == "right", described(outcome)


def test_a_plane_without_its_curves_is_caught():
    _, plane = draw_plane(SEED, 6)
    case, along = plane.case, plane.line()
    diagram = bk.diagram(bk.Model(case.text(), **case.arguments()), plane.ranges)
    line = bk.diagram(bk.Model(along.text(), **along.arguments()), {along.varied: along.span})
    diagram.branches = []
    assert any(text.startswith("H at") for text, _ in lacks(diagram, line, plane))
