"""From rates in terms of placeholders to a model with the code's own names."""

import math
import re
from collections import Counter
from typing import NamedTuple

from bifkit.model.matlab.symbols import Symbol, Symbols
from bifkit.model.text import terms
from bifkit.model.text.source import listed
from bifkit.model.text.terms import Term, Value
from bifkit.model.text.transcript import Reading, Transcript, unused_name

_LIKE_A_RATE = re.compile(r"d.+|.+(dot|prime)")


class Equations(NamedTuple):
    states: list[Symbol]
    rates: list[Value]
    starts: list[Value]  # empty if the code gives none
    line: int


def used_symbols(values: list[Value], symbols: Symbols) -> set[Symbol]:
    return {symbols.by_term[term] for term in terms.below(values) if term in symbols.by_term}


def transcribed(
    equations: Equations, symbols: Symbols, named: dict[Term, str], keys: list[str], origin: str
) -> Reading:
    """`named` holds the variables' names, and `keys` those that the user gave in `init`."""
    states, rates, starts, line = equations
    names = dict(zip(states, _state_names(equations, keys)))
    used, spent = used_symbols(rates, symbols), set(symbols.spent)
    taken = set(names.values())
    leaves: dict[Value, Value] = {}
    out, missing = Transcript(origin), []
    others = [symbol for symbol in symbols.by_term.values() if symbol not in names]
    for symbol in sorted(others, key=lambda symbol: symbol not in used):
        name = symbol.name if symbol.name in symbols.given else symbol.alias or symbol.name
        is_taken = name in taken
        is_asked_for = name in symbols.given and not is_taken and not symbol.has_parts
        if symbol.is_frozen or not (symbol in used or is_asked_for):
            value = symbols.value_of(symbol)
            leaves[symbol.term] = math.nan if value is None else value
            spent |= {name} if symbol.is_frozen else set()
            continue
        if symbol.has_parts:
            raise symbol.source.error(
                f"'{name}' is used both whole and by its parts. Give it as an array in params.",
                symbol.start,
            )
        if is_taken and symbol.value is None and name in [names[x] for x in states]:
            raise symbol.source.error(f"'{name}' is used before it is set.", symbol.start)
        name = names[symbol] = unused_name(name, taken)
        taken.add(name)
        if name in symbols.given and not symbols.is_compound(name):
            out.params[name] = 0.0  # `params` sets it; this keeps the order of the code
        elif symbol.value is None:
            missing.append(symbol)
        else:
            out.params[name] = symbol.value
    if missing:
        first, *rest = (names[symbol] for symbol in missing)
        advice = f" The same holds for {listed(rest)}." * bool(rest)
        message = f"unknown name '{first}'. If it is a parameter, give it a value in params."
        raise missing[0].source.error(message + advice, missing[0].start)
    leaves |= {symbol.term: terms.name(name) for symbol, name in names.items()}
    whole = set(rates)
    inner = {part for term in terms.below(rates) for part in term.parts}
    kept = {x: name for x, name in named.items() if x.parts and x in inner and x not in whole}
    for term, name in kept.items():
        if name not in taken and name not in symbols.given and name != "t":
            taken.add(name)
            out.definitions[name] = term
    out.equations = {names[state]: rate for state, rate in zip(states, rates)}
    out.init = dict(zip(out.equations, starts))
    out.rewrite(lambda leaf: leaves.get(leaf, leaf))
    out.init = {x: v for x, v in out.init.items() if isinstance(v, Term) or math.isfinite(v)}
    out.lines = dict.fromkeys([*out.params, *out.definitions, *out.equations], line)
    return Reading(out.source(), spent=frozenset(spent - (out.params.keys() - symbols.spent)))


def _state_names(equations: Equations, keys: list[str]) -> list[str]:
    states = equations.states
    # In ``dx = y(2)`` the name is that of a rate.
    aliases = [
        "" if state.term in equations.rates and _LIKE_A_RATE.fullmatch(state.alias) else state.alias
        for state in states
    ]
    counts = Counter(aliases)
    aliases = [alias * (counts[alias] == 1) for alias in aliases]
    names: list[str] = []
    for state, alias in zip(states, aliases):
        taken = {*names} if alias else {*names, *aliases}
        names.append(unused_name(alias or state.name, taken))
    is_nameless = not any(aliases) and states[0].is_entry
    return keys if is_nameless and len(keys) == len(names) and {*keys}.isdisjoint(names) else names
