"""The differential equations of an SBML model, by section 4.11 of its specification."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from bifkit.errors import ModelError
from bifkit.model.sbml.document import parse, refusal
from bifkit.model.sbml.mathml import BadFormula, Formulas
from bifkit.model.text import terms
from bifkit.model.text.source import MAX_STATES, listed
from bifkit.model.text.terms import Term, Value, divide, multiply
from bifkit.model.text.transcript import Reading, Transcript, unused_name

MAX_CHAIN = 120  # values that are defined through one another
_CANCELLED = 1e-12  # of a rate's largest term: what rounding leaves where the terms cancel


def read_sbml(text: str, name: str) -> Reading:
    document = parse(text, name)
    return _Reader(document.getModel(), name).reading()


class _Reader:
    def __init__(self, model: Any, name: str) -> None:
        self.model, self.name = model, name
        self.out = Transcript(name)
        self.remarks: list[str] = []
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.reactions = list(model.getListOfReactions())
        self.quantities: dict[str, Any] = {}  # compartments, species, parameters, stoichiometries
        for part in self._quantities():
            self._declare(part)
            self.quantities[part.getId()] = part
        for reaction in self.reactions:
            self._declare(reaction)
        self.formulas = Formulas(model, self._named, self._rate_of)
        self.rates_of: set[str] = set()
        self.assigned: dict[str, Value] = {}  # by a rule, or as a reaction's rate
        self.driven: dict[str, Value] = {}  # by a rate rule
        self.initial: dict[str, Value] = {}  # by an initial assignment
        self.changes: dict[str, list[tuple[Value, str]]] = {}  # stoichiometry and reaction
        self.moving: set[str] = set()
        self._starts: dict[str, Value] = {}

    def _quantities(self) -> Iterator[Any]:
        yield from self.model.getListOfCompartments()
        yield from self.model.getListOfSpecies()
        yield from self.model.getListOfParameters()
        for reaction in self.reactions if self.model.getLevel() > 2 else ():
            yield from (part for _, part in _participants(reaction) if part.isSetId())

    def _declare(self, part: Any) -> None:
        if not part.getId() or part.getId() in self.out.lines:
            raise self._error(part, f"the id '{part.getId()}' is missing or used twice.")
        self.out.lines[part.getId()] = part.getLine()

    def _error(self, part: Any, message: str) -> ModelError:
        return refusal(self.name, part.getLine(), message)

    def _remark(self, part: Any, message: str) -> None:
        self.remarks.append(str(self._error(part, message)))

    def _named(self, name: str) -> Value:
        if name not in self.out.lines:
            raise BadFormula(f"'{name}' is not an id of the model.")
        return terms.name(name)

    def _rate_of(self, value: Value) -> Value:
        if not isinstance(value, Term) or value.kind != "name":
            raise BadFormula("rateOf takes an id.")
        self.rates_of.add(value.text)
        return terms.rate(value.text)

    def _formula(self, part: Any, local: Mapping[str, Value] | None = None) -> Value:
        self.formulas.is_guessed = False
        try:
            value = self.formulas.value(part.getMath(), local or {})
        except BadFormula as error:
            raise self._error(part, str(error)) from None
        if self.formulas.is_guessed:
            self._remark(
                part, "a piecewise has no otherwise. Where no piece holds, the last one is taken."
            )
        return value

    def reading(self) -> Reading:
        self._read_rules()
        self._read_reactions()
        if len(self.changes) + len(self.driven) > MAX_STATES:
            raise ModelError(f"{self.name} is over the limit of {MAX_STATES:,} states.")
        if not self.changes and not self.driven:
            raise ModelError(
                f"{self.name} has no differential equation: no rate rule, and no reaction with a "
                "kinetic law that changes a species."
            )
        self._find_moving()
        for name in self.quantities:
            self._write(name)
        out = self.out
        out.definitions |= self.assigned
        for name in self.rates_of - out.equations.keys():
            if name in self.moving:
                raise ModelError(f"{self.name} uses rateOf({name}), which is not a state.")
        if self.rates_of - out.equations.keys():
            out.rewrite(lambda x: 0.0 if x.kind == "rate" and x.text not in self.moving else x)
        if "t" in out.lines and out.uses_time():
            out.rename("t", new := unused_name("t_", out.lines))
            self.remarks.append(f"{self.name}: the id 't' is called '{new}', since t is the time.")
        return Reading(out.source(), remarks=tuple(self.remarks))

    def _read_rules(self) -> None:
        rules = [(x, x.getVariable()) for x in self.model.getListOfRules()]
        rules += [(x, x.getSymbol()) for x in self.model.getListOfInitialAssignments()]
        for rule, name in rules:
            tables = {"assignmentRule": self.assigned, "rateRule": self.driven}
            table = tables.get(rule.getElementName(), self.initial)
            if name not in self.quantities:
                raise self._error(rule, f"'{name}' is no species, compartment or parameter.")
            if name in table or (table is not self.initial and name in self.assigned | self.driven):
                raise self._error(rule, f"'{name}' has two rules.")
            if rule.isSetMath():  # without, Level 3 gives it no effect
                table[name] = self._formula(rule)
                self.out.lines[name] = rule.getLine()

    def _read_reactions(self) -> None:
        laws = [reaction.getKineticLaw() for reaction in self.reactions]
        counts = Counter(part.getId() for law in laws if law for part in _local_parameters(law))
        for reaction, law in zip(self.reactions, laws):
            name = reaction.getId()
            if law is None or not law.isSetMath():
                self._remark(reaction, f"'{name}' has no kinetic law, so its rate is 0.")
                self.assigned[name] = 0.0
                continue
            local = {}
            for part in _local_parameters(law):
                own = part.getId()
                if counts[own] > 1 or own in self.out.lines or own == "t":
                    own = unused_name(f"{name}_{own}", {*self.out.lines, *counts})
                local[part.getId()] = terms.name(own)
                self.quantities[own], self.out.lines[own] = part, part.getLine()
            self.assigned[name] = self._formula(law, local)
            for sign, part in _participants(reaction):
                self._note_change(part, sign, name)

    def _note_change(self, part: Any, sign: float, reaction: str) -> None:
        name = part.getSpecies()
        if name not in self.species:
            raise self._error(part, f"'{name}' is not a species.")
        species = self.species[name]
        if species.getBoundaryCondition() or species.getConstant():
            return
        if name in self.assigned or name in self.driven:
            raise self._error(
                part,
                f"'{name}' has both a rule and a reaction. Make it a boundary species.",
            )
        if part.isSetStoichiometryMath():
            amount = self._formula(part.getStoichiometryMath())
        elif self.quantities.get(part.getId()) is not None and self.model.getLevel() > 2:
            is_set = any(part.getId() in x for x in (self.assigned, self.driven, self.initial))
            amount = terms.name(part.getId()) if is_set else _stoichiometry(part)
        else:
            amount = _stoichiometry(part)
        if factor := species.getConversionFactor() or self.model.getConversionFactor():
            amount = multiply(amount, terms.name(factor))
        self.changes.setdefault(name, []).append((multiply(sign, amount), reaction))

    def _find_moving(self) -> None:
        """Find each id whose value changes with time."""
        users: dict[str, list[str]] = {}
        for name, value in self.assigned.items():
            for term in terms.below([value]):
                if not term.parts:
                    users.setdefault(term.text if term.kind == "name" else "", []).append(name)
        for name in self.species.keys() - self.assigned.keys():
            if compartment := self._diluter(name):
                users.setdefault(compartment, []).append(name)
        waiting = ["", *self.changes, *self.driven]
        while waiting:
            if (name := waiting.pop()) not in self.moving:
                self.moving.add(name)
                waiting += users.get(name, ())

    def _compartment(self, species: Any) -> str:
        """Return the compartment that turns a species' amount into a concentration, if any."""
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise self._error(species, f"'{species.getId()}' is in no compartment.")
        return "" if compartment.getSpatialDimensionsAsDouble() == 0 else compartment.getId()

    def _diluter(self, name: str) -> str:
        """Return the compartment if the id stands for a concentration, and else nothing."""
        species = self.species.get(name)
        is_amount = species is None or species.getHasOnlySubstanceUnits()
        return "" if is_amount else self._compartment(species)

    def _write(self, name: str) -> None:
        out, compartment = self.out, self._diluter(name)
        if name in self.assigned:
            return
        if name in self.driven:
            out.equations[name], out.init[name] = self.driven[name], self._start(name)
            return
        start, size = self._start(name), terms.name(compartment) if compartment else 1.0
        own = name
        if compartment and compartment in self.moving:  # reactions change the amount, as it swells
            own = unused_name(f"{name}_amount", out.lines)
            out.lines[own], out.definitions[name] = out.lines[name], divide(terms.name(own), size)
            start, size = multiply(start, self._start(compartment)), 1.0
        if name in self.changes:
            flows = [divide(multiply(n, terms.name(r)), size) for n, r in self.changes[name]]
            out.equations[own], out.init[own] = terms.total(flows), start
            out.nonnegative += [own] * self._stays_nonnegative(name)
        elif name not in self.initial and isinstance(number := self._number(start), float):
            if math.isfinite(number):
                out.params[own] = number
        elif isinstance(start, float):
            out.params[own] = start
        elif start is not terms.name(own):
            out.definitions[own] = start

    def _start(self, name: str, chain: tuple[str, ...] = ()) -> Value:
        """Return the value of an id at time 0, in terms of the constants."""
        if name not in self._starts:
            if name in chain or len(chain) > MAX_CHAIN:
                raise refusal(
                    self.name,
                    self.out.lines[name],
                    f"'{name}' is defined through itself, or through over {MAX_CHAIN} other "
                    f"values ({listed(chain)}).",
                )

            def at_start(leaf: Term) -> Value:
                if leaf.kind == "rate":
                    raise ModelError(f"{self.name}: rateOf is not read in the start of '{name}'.")
                if leaf.kind == "name" and leaf.text in self.moving:
                    return self._start(leaf.text, (*chain, name))
                return 0.0 if leaf is terms.TIME else leaf

            formula = self.assigned.get(name, self.initial.get(name))
            value = self._stated(name) if formula is None else formula
            self._starts[name] = terms.substitute(value, at_start)
        return self._starts[name]

    def _stated(self, name: str) -> Value:
        """Return the value in an id's own attributes, or the id itself if the user must give it."""
        part = self.quantities[name]
        if name in self.species:
            compartment = self._compartment(part)
            size = terms.name(compartment) if compartment else 1.0
            is_amount = part.getHasOnlySubstanceUnits()
            if part.isSetInitialAmount():
                return divide(part.getInitialAmount(), 1.0 if is_amount else size)
            if part.isSetInitialConcentration():
                return multiply(part.getInitialConcentration(), size if is_amount else 1.0)
            self._remark(part, f"'{name}' has no starting value, so it starts at 0.")
            return 0.0
        if part.getElementName() == "compartment":
            if not part.isSetSize() and part.getSpatialDimensionsAsDouble() != 0:
                self._remark(part, f"the compartment '{name}' has no size, so it is taken as 1.")
            return float(part.getSize()) if part.isSetSize() else 1.0
        if part.getElementName() == "speciesReference":
            return _stoichiometry(part)
        if part.isSetValue():
            return float(part.getValue())
        if name in self.driven:
            self._remark(part, f"'{name}' has no starting value, so it starts at 0.")
            return 0.0
        return terms.name(name)

    def _number(self, value: Value, emptied: str = "") -> Value:
        """Return a value at time 0, as a number if all is known; `emptied` is taken as 0."""
        known: dict[str, Value] = {emptied: 0.0}

        def leaf(term: Term, depth: int = 0) -> Value:
            name = term.text
            if term.kind != "name" or depth > MAX_CHAIN or name not in self.out.lines:
                return 0.0 if term is terms.TIME else term
            if name not in known:
                known[name] = term
                formula = self.assigned[name] if name in self.assigned else self._start(name)
                known[name] = terms.substitute(formula, lambda inner: leaf(inner, depth + 1))
            return known[name]

        return terms.substitute(value, leaf)

    def _stays_nonnegative(self, name: str) -> bool:
        """Tell an amount from a voltage or a deviation, which some files also make a species."""
        flows = [self._number(multiply(n, terms.name(r)), name) for n, r in self.changes[name]]
        numbers = [flow for flow in flows if isinstance(flow, float) and math.isfinite(flow)]
        start = self._number(terms.name(name))
        if isinstance(start, float) and start < 0:
            return False
        return sum(numbers) >= -_CANCELLED * max(map(abs, numbers), default=0)


def _participants(reaction: Any) -> Iterator[tuple[float, Any]]:
    yield from ((-1.0, part) for part in reaction.getListOfReactants())
    yield from ((1.0, part) for part in reaction.getListOfProducts())


def _local_parameters(law: Any) -> Any:
    return law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()


def _stoichiometry(part: Any) -> float:
    """Level 3 has no default, but files that leave it out mean 1."""
    amount = float(part.getStoichiometry() / part.getDenominator())
    return 1.0 if math.isnan(amount) else amount
