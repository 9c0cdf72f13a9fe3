"""Putting a model together, from a text, a system or a saved record, and checking its parts."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np

from bifkit.archive import Record
from bifkit.errors import ModelError
from bifkit.model import values
from bifkit.model.angles import Probe, declared_periods, freed, is_free
from bifkit.model.forcing import check_period
from bifkit.model.laws.conserved import declared_laws
from bifkit.model.laws.reduction import onto_constraints, parameter_values
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.system import System
from bifkit.model.systems.textual import Recipe, build_system, read
from bifkit.model.text.source import listed, suggestion
from bifkit.model.text.transcript import Reading
from bifkit.model.values import Bounds
from bifkit.model.writing import constraint_texts, expression_text

Numbers = Mapping[Any, Any] | None
Init = Mapping[Any, Any] | Sequence[float] | np.ndarray | None
Domain = str | Mapping[Any, Any] | tuple[float | None, float | None] | None
Constraints = str | Iterable[Any] | None
AngleNames = str | Iterable[Any] | Mapping[Any, float] | None


class Parts(NamedTuple):
    system: System
    params: dict[str, float]
    init: dict[str, float]
    domain: dict[str, Bounds]
    guessed: bool  # whether any starting value was given
    origin: dict[str, Any]  # shared by all copies: what decides the states that a reduction removes


def from_reading(
    reading: Reading,
    params: Numbers,
    init: Init,
    domain: Domain,
    constraints: Constraints,
    period: str | float | None,
    angles: AngleNames,
) -> Parts:
    """The one way from every format to a model."""
    source, language = reading.source, reading.language
    document = read(language, source.text, source.name, source.lines)
    if reading.spent and params:
        params = {key: value for key, value in params.items() if key not in reading.spent}
    numbers = values.stated(document.params, document.source)
    numbers |= values.named_numbers(params, "params")
    written = None if period is None else expression_text(period, "The period")
    recipe = Recipe(language, source.text, tuple(numbers), constraint_texts(constraints), written)
    system = build_system(recipe, source.name, source.lines)
    start = values.stated_init(document, system.scope, system.states, numbers)
    start |= values.given_init(init, system.states)
    stated = values.stated_domain(document, system.states)
    bounds = values.checked_domain(domain, system.states, stated)
    periods = {} if angles is None else declared_periods(angles, system.states)
    parts = _started(system, numbers, start, freed(bounds, periods, domain))
    probe = Probe(system, numbers, parts.init)
    folded = probe.folded(document)
    if angles is None:
        free = [state for state in system.states if is_free(bounds[state])]
        periods = probe.found(free) | folded
        periods = {state: periods[state] for state in free if state in periods}
    parts.origin["angles"] = probe.checked(periods)
    if reading.is_file:
        values.check_used(numbers, document)
    for remark in (*reading.remarks, *document.remarks):
        warnings.warn(remark, UserWarning, stacklevel=3)
    return parts


def warn_of_unused(system: System) -> None:
    """Warn of each parameter that the text never mentions: it may be a slip for one it does."""
    document = system.scope.document
    names = [node.text for node in document.mentions() if node.kind == "name"]
    names += [entry.name for entry in (*document.params, *document.definitions)]
    rules = [rule for _, rule in system.constraints] + [system.period] * (system.period is not None)
    used = dict.fromkeys([*names, *(symbol.name for symbol in symbols_in(rules))])
    if unused := [name for name in system.parameters if name not in used]:
        hints = {x: suggestion(x, used).strip().replace("Did", "did", 1) for x in unused}
        keys = (f"'{x}'" + f" ({hint})" * bool(hint) for x, hint in hints.items())
        message = f"No equation uses {listed(keys)} in params."
        frames = (frame.f_globals.get("__name__") for frame, _ in walk_stack(sys._getframe()))
        inside = takewhile(lambda module: str(module).startswith("bifkit.model."), frames)
        warnings.warn(message, UserWarning, stacklevel=len([*inside]) + 1)


def from_system(system: System, params: Numbers, init: Init, domain: Domain) -> Parts:
    numbers, start = values.named_numbers(params, "params"), values.given_init(init, system.states)
    return _started(system, numbers, start, values.checked_domain(domain, system.states))


def from_record(system: System, record: Record, origin: dict[str, Any]) -> Parts:
    params = values.named_numbers(record["params"], "params")
    init = values.named_numbers(record["init"], "init")
    if tuple(params) != system.parameters or tuple(init) != system.states:
        raise ModelError("the saved values do not belong to the saved equations")
    declared_laws(system)
    domain = values.checked_domain(record["domain"], system.states)
    origin["removed"] = [system.positions[state] for state in record["removed"]]
    # Without the key a model has no angles, as its results were computed without them.
    periods = declared_periods(record.get("angles", {}), system.states)
    if periods and (system.equations is None or not all(is_free(domain[x]) for x in periods)):
        raise ModelError("the saved angles do not belong to the saved equations")
    origin["angles"] = Probe(system, params, init).checked(periods)
    return Parts(system, params, init, domain, bool(record["guessed"]), origin)


def _started(
    system: System, params: dict[str, float], given: dict[str, float], domain: dict[str, Bounds]
) -> Parts:
    init = values.whole_init(given, domain)
    state = np.array(list(init.values()))
    if laws := declared_laws(system):
        unset = [k for k, name in enumerate(init) if name not in given]
        bounds = np.array(list(domain.values()))
        state = onto_constraints(laws, parameter_values(system, params), state, bounds, unset)
        init = dict(zip(init, state.tolist())) | given
    if system.period is not None:
        check_period(system, params, state)
    return Parts(system, params, init, domain, bool(given), {"params": params, "state": state})
