"""From a function ``f(t, y, *args)`` to the text of its equations, and the check of the result."""

import inspect
import linecache
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from traceback import walk_tb
from typing import Any, NamedTuple

import numpy as np

from bifkit.errors import ModelError
from bifkit.model import values
from bifkit.model.python.numbers import Traced, value, writable
from bifkit.model.python.paths import TRACER, Outcome, Tracer, Untraceable, traced
from bifkit.model.python.stand_ins import StandIns
from bifkit.model.symbolic.interpreter import value_of
from bifkit.model.system import System
from bifkit.model.text import terms
from bifkit.model.text.source import MAX_STATES, listed, normal_name
from bifkit.model.text.terms import Term
from bifkit.model.text.transcript import Reading, Transcript

_TIMES = ("t", "time")
_POINTS = 24  # at which the equations are compared with the function
_NUDGE = 1e-9  # relative; results may differ by what a change of the inputs this small does
_CANCELLED = 1e-12  # of the largest rate: what rounding leaves of terms that cancel exactly


class IvpFunction:
    """A function with the names and values of its states and arguments."""

    def __init__(self, function: Any, init: Any, params: Any, tfirst: bool) -> None:
        if not callable(function):
            raise ModelError(
                f"from_ivp needs a function f(t, y, *args), not {function!r:.80}. "
                "For equations as text, use Model(text, ...)."
            )
        self._function, self._tfirst = function, tfirst
        name = getattr(getattr(function, "func", function), "__name__", "")
        self._name = name if name.isidentifier() else "The function"
        self.init, self.groups = values.named_states(init, "y")
        if len(self.init) > MAX_STATES:
            raise ModelError(f"init has over {MAX_STATES:,} states. Use Model.from_function.")
        if params is not None and not isinstance(params, Mapping):
            raise ModelError(
                f"params must map names to the values of the arguments after t and y, as in "
                f"dict(beta=0.3), not {params!r:.80}."
            )
        self.params: dict[str, float] = {}
        self._layout = self._named(params or {})
        if clash := self.params.keys() & self.init.keys():
            raise ModelError(f"'{min(clash)}' names both a parameter and a state. Rename one.")
        self._passing = self._way_to_pass()

    def _named(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        """Enter each number as a parameter, and return the arguments with names in their place."""
        layout: dict[str, Any] = {}
        for key, item in given.items():
            name = values.name_of(key, "an entry of params")
            if isinstance(item, Mapping):
                layout[name] = self._named(item)
            elif item is None or isinstance(item, bool | str) or callable(item):
                layout[name] = item
            else:
                entries = values.named_entries(name, item, "params")
                if clash := entries.keys() & self.params.keys():
                    raise ModelError(f"params names '{min(clash)}' twice.")
                self.params |= entries
                layout[name] = _Names(list(entries), np.shape(item))
        return layout

    def _way_to_pass(self) -> str:
        """Return how the function takes its arguments: by "name", in "order", or "packed"."""
        try:
            signature = inspect.signature(self._function)
        except (TypeError, ValueError):
            return "order"
        names = list(signature.parameters)
        if [*names, "", ""][self._tfirst] in _TIMES:  # in the place of the states
            raise ModelError(
                f"{self._name}{signature} takes the time {'second' if self._tfirst else 'first'}. "
                f"Pass tfirst={not self._tfirst}."
            )
        ways: dict[str, tuple[list[Any], dict[str, Any]]] = {
            "name": ([], self._layout),
            "order": (list(self._layout), {}),
            "packed": ([None], {}),
        }
        if len(names) == 3 and len(self._layout) == 1 and names[2] not in self._layout:
            (only,) = self._layout.values()
            if isinstance(only, _Names) and not only.shape and not self._takes_one_number():
                return "packed"
        for way, (ordered, named) in ways.items():
            try:
                signature.bind(0, 0, *ordered, **named)
            except TypeError:
                continue
            if way == "order" and (moved := _out_of_place(list(self._layout), names[2:])):
                raise ModelError(
                    f"params has '{moved}' in another place than {self._name}{signature}. "
                    "Give the values in the order of the arguments."
                )
            if way != "packed" or self._layout:
                return way
        raise ModelError(
            f"{self._name}{signature} cannot be called with the time, the states and the "
            f"{len(self._layout)} values of params ({listed(self._layout)})."
        )

    def _takes_one_number(self) -> bool:
        self._passing = "order"
        try:
            self._call(self._function, 0.0, np.array(list(self.init.values())), self.params)
        except (TypeError, IndexError, AttributeError):
            return False
        except Exception:  # tracing will report it, with its line
            pass
        return True

    def _call(self, function: Callable[..., Any], t: Any, y: Any, known: Mapping[str, Any]) -> Any:
        arguments = _filled(self._layout, known)
        lead = (t, y) if self._tfirst else (y, t)
        if self._passing == "name":
            return function(*lead, **arguments)
        return function(
            *lead, *([_Pack(arguments)] if self._passing == "packed" else arguments.values())
        )

    def reading(self) -> Reading:
        """Trace the function."""
        try:
            outcome = Tracer(self._run).outcome()
        except Untraceable as error:
            raise self._refusal(error, str(error)) from None
        except Exception as error:
            raise self._refusal(error, f"{error!r:.200}.") from error
        model = Transcript(self._name, dict(zip(self.init, outcome.rates)))
        inner = {part for term in terms.below(outcome.rates) for part in term.parts}
        for name, term in outcome.variables.items():
            is_free = name not in (*self.init, *self.params, "t") and name.isidentifier()
            if is_free and isinstance(term, Term) and term.parts and term in inner:
                model.definitions[name] = term
        return Reading(model.source())

    def _run(self) -> Outcome:
        function = self._function
        if not hasattr(function, "__name__") and inspect.isfunction(type(function).__call__):
            function = function.__call__
        y = writable(np.array([Traced(terms.name(state)) for state in self.init], dtype=object))
        known = {name: Traced(terms.name(name)) for name in self.params}
        result = self._call(StandIns().of(function), Traced(terms.TIME), y, known)
        if result is None:
            raise Untraceable("it returns nothing. It must return the rates of change.")
        rates = [value(entry) for entry in _entries(result)]
        if len(rates) != len(self.init):
            raise Untraceable(
                f"it returns {len(rates)} values, but init has {len(self.init)} states "
                f"({listed(self.init)})."
            )
        variables = TRACER.get().variables().items()
        return Outcome(
            rates, {normal_name(name): x.term for name, x in variables if isinstance(x, Traced)}
        )

    def _refusal(self, error: BaseException, cause: str) -> ModelError:
        place = picture = ""
        for frame, line in traced(walk_tb(error.__traceback__))[-1:]:
            file = frame.f_code.co_filename
            place = f" at line {line} of {Path(file).name}"
            picture = f"\n    {linecache.getline(file, line).strip()}".rstrip()
        return ModelError(f"{self._name} cannot be traced{place}: {cause}{picture}")

    def check(self, system: System) -> None:
        """Compare the equations with the function itself, at init and at random points."""
        random = np.random.default_rng(0)
        centre, n = np.array([*self.init.values(), *self.params.values()]), len(self.init)
        sizes = np.where(centre != 0, centre, np.abs(centre[:n]).max() or 1.0)
        spreads = np.geomspace(0.01, 1, _POINTS)[:, None]
        points = sizes * np.exp(spreads * random.normal(size=(_POINTS, len(sizes))))
        times = random.permutation(np.geomspace(0.01, 1000, _POINTS))
        points = np.column_stack([np.vstack([centre, points]), [0.0, *times]])
        symbols = [*(system.scope.values[x] for x in (*self.init, *self.params)), system.time]

        def rates_at(places: np.ndarray) -> np.ndarray:
            known = dict(zip(symbols, places.T))
            columns = [value_of(rate, known) for rate in (system.equations or {}).values()]
            return np.transpose(np.broadcast_arrays(places[:, 0], *columns)[1:])

        ours = rates_at(points)
        nudged = [rates_at(points * (1 + _NUDGE * random.normal(size=points.shape))) for _ in "123"]
        compared = 0
        with np.errstate(all="ignore"):
            slack = np.abs(nudged - ours).max(axis=0) + _NUDGE * np.abs(ours)
            slack += (
                _CANCELLED * np.abs(np.nan_to_num(ours, posinf=0, neginf=0)).max(axis=1)[:, None]
            )
            for point, rates, allowed in zip(points, ours, slack):
                theirs = self._rates(point)
                compared += bool(np.isfinite(theirs).any())
                is_wrong = np.isfinite(theirs) & (np.abs(theirs - rates) > allowed)
                for k in np.flatnonzero(is_wrong)[:1]:
                    raise ModelError(
                        f"{self._name} gives {system.states[k]}' = {theirs[k]:.10g} at a test "
                        f"point, but its traced equation gives {rates[k]:.10g}. Does it draw "
                        "random numbers, remember earlier calls, or round to another type?"
                    )
        if not compared:
            raise ModelError(f"{self._name} has no finite value at init or near it.")

    def _rates(self, point: np.ndarray) -> np.ndarray:
        """Return the function's own result, or NaN where it has none."""
        n = len(self.init)
        known = dict(zip(self.params, point[n:-1]))
        try:
            result = self._call(self._function, point[-1], point[:n].copy(), known)
            return np.array(list(_entries(result)), dtype=float).reshape(n)
        except Exception:
            return np.full(n, math.nan)


class _Names(NamedTuple):
    """The parameters that make up one argument."""

    names: list[str]
    shape: tuple[int, ...]


class _Pack:
    """All parameters as one argument, which serves as a sequence, a dict or a record."""

    def __init__(self, named: dict[str, Any]) -> None:
        vars(self).update(named)

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else list(self)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())

    def __len__(self) -> int:
        return len(vars(self))

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self), name)


def _filled(layout: Any, known: Mapping[str, Any]) -> Any:
    if isinstance(layout, dict):
        return {name: _filled(item, known) for name, item in layout.items()}
    if not isinstance(layout, _Names):
        return StandIns().of(layout) if TRACER.get(None) else layout  # a switch or a function
    entries = [known[name] for name in layout.names]
    if not layout.shape:
        return entries[0]
    array = np.array(entries).reshape(layout.shape)
    return writable(array) if array.dtype == object else array


def _entries(result: Any) -> Iterator[Any]:
    if isinstance(result, list | tuple | np.ndarray):
        for part in result.flat if isinstance(result, np.ndarray) else result:
            yield from _entries(part)
    else:
        yield result


def _out_of_place(given: list[str], arguments: list[str]) -> str:
    """Return a key of params that is the name of an argument in another position."""
    pairs = zip(given, arguments)
    return next((key for key, argument in pairs if key != argument and key in arguments), "")
