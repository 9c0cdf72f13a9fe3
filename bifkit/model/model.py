"""The model: equations with parameter values, a starting state and a domain."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bifkit.archive import PathLike, Record, Saveable, entry
from bifkit.errors import ModelError
from bifkit.model import assembly, formats, values
from bifkit.model.angles import NO_ANGLES, Angles, Probe, is_free
from bifkit.model.assembly import AngleNames, Constraints, Domain, Init, Numbers
from bifkit.model.description import model_html, model_latex, model_text
from bifkit.model.forcing import period_of
from bifkit.model.laws.conserved import all_laws
from bifkit.model.laws.reduction import choose_steps, parameter_values, weight_matrix
from bifkit.model.symbolic.interpreter import Expr
from bifkit.model.system import System
from bifkit.model.systems.core import core_from_record
from bifkit.model.systems.saved import system_from_record
from bifkit.model.text.source import listed, suggestion
from bifkit.model.values import Bounds, Table
from bifkit.model.writing import equations_text, flows_text

if TYPE_CHECKING:
    from bifkit.model.compiled.callback import Callback


class Model(Saveable):
    """A system of differential equations or a map, with its values. It cannot be changed.

    Parameters
    ----------
    text : str or mapping
        Equations (``x' = ...``, ``dx/dt = ...`` or ``x[n+1] = ...``), named expressions and helper
        functions, one to a line or separated by ``;``. Or the same in MATLAB or LaTeX. Or
        ``{state: sympy expression}``.
    params : mapping, optional
        The value of each parameter.
    init : mapping or sequence, optional
        The starting state; a rough guess will do. A state that is left out starts at 0. It also
        fixes the total of each sum of states that the equations conserve.
    domain : "nonnegative", (low, high) or mapping, optional
        The bounds of all states, or of each as in ``{"x": (0, 1)}``. None is no bound.
    constraints : list of str, optional
        Linear relations such as ``"S + I + R = N"`` that the equations keep true. The analysis
        stays on that set.
    period : str or float, optional
        The period of a flow that is forced through ``t``, such as ``"2*pi/w"``.
    angles : list of str or mapping, optional
        The states that lie on a circle: names, for a period of 2 pi, or ``{"theta": 1}``. By
        default, those without a domain in which the equations are 2 pi-periodic; ``()`` for none.

    Raises
    ------
    ModelError
        With the cause, and the line and column for a fault in the text.

    Examples
    --------
    >>> model = Model("x' = r*x*(1 - x/K)", params=dict(r=1, K=10), init=dict(x=2))
    >>> model.replace(K=20).params
    {'r': 1.0, 'K': 20.0}
    """

    __slots__ = (
        "__weakref__",
        "_cache",
        "_domain",
        "_guessed",
        "_init",
        "_origin",
        "_params",
        "_system",
    )

    _system: System
    _params: dict[str, float]
    _init: dict[str, float]
    _domain: dict[str, Bounds]
    _guessed: bool
    _origin: dict[str, Any]
    _cache: dict[Hashable, Any]

    def __init__(
        self,
        text: str | Mapping[Any, Any],
        params: Numbers = None,
        init: Init = None,
        domain: Domain = None,
        constraints: Constraints = None,
        *,
        period: str | float | None = None,
        angles: AngleNames = None,
    ) -> None:
        if isinstance(text, Mapping):
            text = equations_text(text)
        if isinstance(text, Path) or (isinstance(text, str) and formats.is_file_name(text)):
            raise ModelError(f"'{text}' looks like the name of a file. Use Model.from_file.")
        if not isinstance(text, str):
            raise ModelError(
                "A model is made from text or from a dict of sympy expressions, "
                f"not from {type(text).__name__}." + " Use Model.from_ivp." * callable(text)
            )
        reading = formats.read_text(text, params, init)
        self._set(
            *assembly.from_reading(reading, params, init, domain, constraints, period, angles)
        )
        assembly.warn_of_unused(self._system)

    @classmethod
    def from_file(
        cls,
        path: PathLike,
        params: Numbers = None,
        init: Init = None,
        domain: Domain = None,
        constraints: Constraints = None,
        *,
        period: str | float | None = None,
        angles: AngleNames = None,
    ) -> Self:
        """Read XPP (``.ode``), SBML (``.xml``, ``.sbml``), MATLAB (``.m``) or a text for `Model`.

        The other arguments are those of `Model`. They add to what the file says, or override it.
        """
        reading = formats.read_file(path, params, init)
        parts = assembly.from_reading(reading, params, init, domain, constraints, period, angles)
        return cls.__new__(cls)._set(*parts)

    @classmethod
    def from_ivp(
        cls,
        f: Callable[..., Any],
        init: Init,
        params: Numbers = None,
        domain: Domain = None,
        constraints: Constraints = None,
        *,
        tfirst: bool = True,
        period: str | float | None = None,
        angles: AngleNames = None,
    ) -> Self:
        """Trace a function that was written for scipy's `solve_ivp` into equations.

        Parameters
        ----------
        f : function
            ``f(t, y, *args)`` returns dy/dt. It is run on symbols, once for each way through its
            conditions, and the equations are then checked against it at random points.
        init : mapping
            The name and starting value of each state, in the order of `y`.
        params : mapping, optional
            The name and value of each of `args`, in their order.
        tfirst : bool
            False for ``f(y, t, *args)``, as `odeint` takes it.
        domain, constraints, period, angles
            As for `Model`.

        Examples
        --------
        >>> def logistic(t, y, r, K):
        ...     return r * y * (1 - y / K)
        >>> Model.from_ivp(logistic, dict(x=2), dict(r=1, K=10)).equations["x"]
        r*x*(1 - x/K)
        """
        from bifkit.model.python.reader import IvpFunction

        function = IvpFunction(f, init, params, tfirst)
        given = function.params, function.init, values.grouped(domain, function.groups)
        parts = assembly.from_reading(function.reading(), *given, constraints, period, angles)
        function.check(parts.system)
        return cls.__new__(cls)._set(*parts)

    @classmethod
    def from_flows(
        cls,
        flows: Iterable[tuple[Any, Any, Any]],
        params: Numbers = None,
        init: Init = None,
        domain: Domain = "nonnegative",
        constraints: Constraints = None,
        *,
        definitions: str = "",
        period: str | float | None = None,
    ) -> Self:
        """Make a compartment model, which gives both the ODE and the jump process.

        Parameters
        ----------
        flows : list of (source, target, rate)
            Each moves individuals from one compartment to another at the total `rate`, an
            expression. None stands for the outside. The states are in order of first mention.
        definitions : str, optional
            Named expressions and helper functions that the rates use, as in ``"N = S + I"``.
        params, init, domain, constraints, period
            As for `Model`.

        Examples
        --------
        >>> flows = [("S", "I", "beta*S*I"), ("I", None, "mu*I")]
        >>> Model.from_flows(flows, dict(beta=2, mu=1)).equations["I"]
        I*S*beta - I*mu
        """
        if not isinstance(definitions, str):
            raise ModelError('definitions must be text, as in "N = S + I; g(u) = u/(1 + u)".')
        text = f"{flows_text(flows)}\n{definitions}"
        return cls(text, params, init, domain, constraints, period=period)

    @classmethod
    def from_function(
        cls, f: Callable[[Any, Any], Any], params: Numbers, init: Init, domain: Domain = None
    ) -> Self:
        """Make a flow from a Python function, for large systems that are written with loops.

        Parameters
        ----------
        f : function
            ``f(u, p)`` returns du/dt. Both arguments are arrays, and numba must be able to
            compile it. Its derivatives and their sparsity are found by differences.
        params : mapping
            The value of each parameter, in the order of `p`.
        init : array or mapping
            The starting state. An array names the states ``u_0, u_1, ...``. A mapping gives names
            to numbers or to arrays, which follow each other in `u`.
        domain : optional
            As for `Model`. The name of an array stands for all its entries.

        Examples
        --------
        >>> model = Model.from_function(lambda u, p: p[0] - u**2, dict(r=1), dict(x=[1, 2]))
        >>> model.states
        ('x_0', 'x_1')
        """
        from bifkit.model.systems.function import function_system

        system, start, domain = function_system(f, params, init, domain)
        return cls._from_system(system, params, start, domain)

    @classmethod
    def _from_system(cls, system: System, params: Numbers, init: Init, domain: Domain) -> Self:
        """Make a model of a system that was not read from text."""
        return cls.__new__(cls)._set(*assembly.from_system(system, params, init, domain))

    def _set(self, *fields: Any) -> Self:
        names = ("_system", "_params", "_init", "_domain", "_guessed", "_origin")
        for name, value in zip(names, fields, strict=True):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_cache", {})
        return self

    def _preferred(self) -> list[int]:
        """Return the states that the first model of this family removes by its conserved sums."""
        origin, system = self._origin, self._system
        if "removed" not in origin:
            laws, known = all_laws(system), parameter_values(system, origin["params"])
            try:
                weights = weight_matrix(laws, len(system.states), known)
                steps = choose_steps(laws, weights, origin["state"]) if laws else ()
            except ModelError:  # a weight is zero or infinite there; each copy chooses afresh
                steps = ()
            origin["removed"] = sorted(state for _, state in steps)
        removed: list[int] = origin["removed"]
        return removed

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of their equations."""
        return self._system.states

    @property
    def params(self) -> Mapping[str, float]:
        """The value of each parameter."""
        return Table(self._params)

    @property
    def init(self) -> Mapping[str, float]:
        """The starting value of every state."""
        return Table(self._init)

    @property
    def domain(self) -> Mapping[str, Bounds]:
        """The bounds (low, high) of every state; they may be infinite."""
        return Table(self._domain)

    @property
    def is_map(self) -> bool:
        """Whether the equations give the next state, not its rate of change."""
        return self._system.is_map

    @property
    def period(self) -> float | None:
        """The period of the forcing at these parameter values, or None."""
        return None if self._system.period is None else period_of(self._system, self._params)

    @property
    def angles(self) -> Mapping[str, float]:
        """The period of each state that lies on a circle."""
        return Table(self._angles.periods)

    @property
    def _angles(self) -> Angles:
        angles: Angles = self._origin.get("angles", NO_ANGLES)
        return angles

    @property
    def equations(self) -> Any:
        """The right side of each state in sympy, with named expressions written out.

        None for a model that was made from a function.
        """
        return None if self._system.equations is None else Table(self._system.equations)

    @property
    def definitions(self) -> Mapping[str, Expr]:
        """Each named expression in sympy, in terms of the states and parameters."""
        return Table(self._system.definitions)

    @property
    def constraints(self) -> tuple[str, ...]:
        """The declared constraints, as text."""
        return tuple(text for text, _ in self._system.constraints)

    @property
    def conserved(self) -> tuple[str, ...]:
        """The other sums of states that the equations conserve. `init` fixes their totals."""
        return tuple(law.text for law in all_laws(self._system) if not law.declared)

    @property
    def flows(self) -> tuple[tuple[str | None, str | None, Expr], ...] | None:
        """Each (source, target, sympy rate) of a compartment model; None for any other."""
        return self._system.flows

    @property
    def rhs(self) -> "Callback":
        """The compiled ``rhs(t, y)`` of all states, for `solve_ivp` or a `numba.njit` function."""
        return self._callback(1)

    @property
    def jacobian(self) -> "Callback":
        """The compiled ``jacobian(t, y)``: the matrix of the derivatives of `rhs` by the states."""
        return self._callback(2)

    def _callback(self, ndim: int) -> "Callback":
        if ("callback", ndim) not in self._cache:
            from bifkit.model.compiled.callback import Callback
            from bifkit.model.numerics import numerics

            view = numerics(self)
            made = Callback(view.full_field, view.given_values, ndim, self)
            self._cache.setdefault(("callback", ndim), made)
        callback: Callback = self._cache["callback", ndim]
        return callback

    def to_latex(self) -> str:
        """Return the named expressions and the equations as an ``align`` environment of amsmath."""
        return model_latex(self)

    def replace(self, changes: Numbers = None, /, **named: float) -> Self:
        """Return a copy with other parameter values or starting values.

        The copy shares this model's compiled code. Give the values as keywords, or in a mapping
        if a name is a Python keyword: ``model.replace({"lambda": 2}, x=0.1)``.
        """
        params, init, guessed = self._params, self._init, self._guessed
        if changes is not None:
            named = values.named_numbers(changes, "The argument of replace") | named
        for name, given in named.items():
            value = values.finite(given, f"The value of '{name}'")
            if name in params:
                params = dict(params) if params is self._params else params
                params[name] = value
            elif name in init:
                init, guessed = dict(init) if init is self._init else init, True
                init[name] = value
            elif name in self._system.definitions:
                raise ModelError(
                    f"'{name}' is a named expression. Replace the values that it uses."
                )
            else:
                raise ModelError(
                    f"'{name}' is neither a parameter nor a state."
                    + (suggestion(name, params | init) or f" They are {listed(params | init)}.")
                )
        if self._angles.tied and not self._angles.tied.isdisjoint(named):
            Probe(self._system, params, init).check(self._angles.periods)
        copy = object.__new__(type(self))
        return copy._set(self._system, params, init, self._domain, guessed, self._origin)

    def _within(self, domain: dict[str, Bounds]) -> Self:
        """Return a copy with other bounds on every state. One with bounds is no angle."""
        angles = self._angles.among([state for state in domain if is_free(domain[state])])
        origin = self._origin if angles == self._angles else self._origin | {"angles": angles}
        copy = object.__new__(type(self))
        return copy._set(self._system, self._params, self._init, domain, self._guessed, origin)

    def _narrowed(self, core: System) -> Self:
        """Return the model of a core of this system, which remembers the whole."""
        params = {name: self._params[name] for name in core.parameters}
        init, domain = ({x: table[x] for x in core.states} for table in (self._init, self._domain))
        origin = {"params": params, "state": np.array(list(init.values())), "whole": self}
        origin["angles"] = self._angles.among(core.states)
        copy = object.__new__(type(self))._set(core, params, init, domain, self._guessed, origin)
        copy._cache["whole"] = self
        return copy

    def _whole(self) -> "Model":
        """Return the model as the user wrote it, with the values of this one."""
        if (whole := self._origin.get("whole")) is None:
            return self
        if "whole" not in self._cache:
            tables = (whole._params, whole._init, whole._domain)
            own = (self._params, self._init, self._domain)
            fields = *(a | b for a, b in zip(tables, own)), self._guessed, whole._origin
            self._cache["whole"] = object.__new__(type(self))._set(whole._system, *fields)
        model: Model = self._cache["whole"]
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Model cannot be changed. model.replace(...) makes a copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _key(self) -> Hashable:
        tables = (self._params, self._init, self._domain)
        angles = tuple(self._angles.periods.items())
        return self._system.key, angles, *(tuple(table.values()) for table in tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> tuple[Any, ...]:
        return self._system, self._params, self._init, self._domain, self._guessed, self._origin

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set(*state)

    def __repr__(self) -> str:
        return model_text(self)

    def _repr_html_(self) -> str:
        return model_html(self)

    def _to_record(self) -> Record:
        record = {
            "system": self._system.record(),
            "params": self._params,
            "init": self._init,
            "domain": {state: list(bounds) for state, bounds in self._domain.items()},
            "guessed": self._guessed,
            "removed": [self.states[k] for k in self._preferred()],
        }
        optional = {"whole": self._origin.get("whole"), "angles": dict(self.angles)}
        return record | {key: value for key, value in optional.items() if value}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        origin: dict[str, Any] = {}
        if record["system"]["language"] == "core":
            origin["whole"] = whole = entry(record, "whole", Model)._whole()
            system = core_from_record(record["system"], whole._system)
        else:
            system = system_from_record(record["system"])
        return cls.__new__(cls)._set(*assembly.from_record(system, record, origin))
