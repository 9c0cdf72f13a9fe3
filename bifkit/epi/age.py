"""Age-structured models: transport equations in age, as text."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bifkit.errors import ArgumentError, ConvergenceError, ModelError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model import values
from bifkit.model.model import Model
from bifkit.model.symbolic.algebra import symbols_in
from bifkit.model.symbolic.interpreter import value_of
from bifkit.model.systems.textual import read
from bifkit.model.systems.transport import MOST_CELLS, AgeRecipe, AgeSystem, age_system
from bifkit.model.text.source import listed, source_of, suggestion
from bifkit.search.nearest import one_root

Profile = float | str | Callable[[float], float]


def age_model(
    text: str,
    params: Mapping[str, float] | None = None,
    init: Mapping[str, Profile] | None = None,
    *,
    ages: Sequence[float],
    cells: int = 40,
    age: str = "a",
    nonnegative: bool = True,
) -> Model:
    """Turn transport equations in age into a `Model` that can be simulated and continued.

    The equations ``dx/dt + dx/da = g`` are discretised by the discontinuous Galerkin method with
    linear pieces. Totals and thresholds are of third order in the width of the age classes.

    Parameters
    ----------
    text
        As for `Model`, but ``x'`` means dx/dt + dx/da, ``x(0) = ...`` is the rate of births into x
        (0 if not given), and ``integral(...)`` runs over all ages.
    params
        The value of each parameter.
    init
        Starting densities: numbers, expressions of the age, or functions of it. A compartment that
        is left out starts from the steady state that births alone lead to.
    ages
        The youngest and the oldest age, and between them each age at which a rate jumps. A last
        entry of ``inf`` adds an open class, whose members keep the rates of the age before it.
    cells
        The number of age classes, shared equally among the intervals of `ages`.
    age
        The name of the age in the text.
    nonnegative
        Whether a branch ends where a compartment empties.

    Returns
    -------
    Model
        Its states ``x_0, x_1, ...`` are densities at two ages in each class. In its results,
        ``"x"`` is the total of x, and expressions may use ``integral(...)``. See `age_profile`.

    Examples
    --------
    >>> model = age_model(
    ...     '''
    ...     force = beta*integral(i)/integral(s + i)
    ...     s' = -force*s - mu*s + gamma*i
    ...     i' = force*s - (mu + gamma)*i
    ...     s(0) = 1000
    ...     ''',
    ...     dict(beta=0.5, gamma=0.2, mu=0.02),
    ...     ages=(0, 80),
    ... )
    >>> len(model.states)
    160
    """
    if not isinstance(text, str):
        raise ModelError(f"An age model is made from text, not from {type(text).__name__}.")
    text, age = source_of(text).text, values.name_of(age, "the age")
    document = read("bifkit", text, "")
    numbers = values.stated(document.params, document.source)
    numbers |= values.named_numbers(params, "params")
    if age in numbers:
        raise ModelError(f"'{age}' is the age, but also a parameter. Rename it, or pass age='age'.")
    recipe = AgeRecipe(text, tuple(numbers), age, _edges(ages, cells), ())
    system = age_system(recipe)
    p = np.array(list(numbers.values()), dtype=float)
    start = newborn_cohort(system, p)
    if system.grid.is_open:
        _check_open_class(system, p)
    if not isinstance(init := {} if init is None else init, Mapping):
        raise ModelError('init maps compartments to densities, as in {"i": "0.01*exp(-a/10)"}.')
    given = {position_of(system, x): _density(system, x, init[x], numbers) for x in init}

    # Linear pieces may dip below zero where a profile is steep, so only one age is bounded.
    watched = (0 if born else len(system.grid.ages) - 1 for born in start[:, 0])
    domain = {
        f"{x}_{k}": "nonnegative" for x, k in zip(system.compartments, watched) if nonnegative
    }

    def model_from(densities: Matrix) -> Model:
        sizes = np.abs(densities[:, : 2 * len(system.grid.edges) - 2]).max(axis=1)
        sizes = np.where(sizes > 0, sizes, sizes.max())
        sized = age_system(recipe._replace(sizes=(*sizes.tolist(), *p.tolist())))
        return Model._from_system(sized, numbers, densities.ravel(), domain)

    if len(given) < len(start):
        try:
            start = one_root(model_from(start)).reshape(start.shape)
        except ConvergenceError:
            missing = listed(x for k, x in enumerate(system.compartments) if k not in given)
            raise ModelError(
                f"No steady state was found to start from. Give {missing} in init."
            ) from None
    for position, density in given.items():
        start[position] = density
    return model_from(start)


def age_profile(result: Any, expression: str) -> tuple[Vector, Any]:
    """Return ages, and the value of a compartment's density or of an expression at them.

    `result` is an age model (at its initial state), one of its points or a trajectory; for a
    trajectory the values have a row for each time. An open last class is left out.
    """
    model = result if isinstance(result, Model) else getattr(result, "model", None)
    system = system_of(model)
    assert model is not None
    params: dict[str, Any] = dict(model.params)
    if hasattr(result, "t"):
        states, params = result._states, params | result._parameters(result.t)
    elif hasattr(result, "special"):
        raise ArgumentError("Choose one point of the branch, such as branch[0].")
    else:
        states = np.array(list(model.init.values()))
    profile = system.profile(system.local_expression(expression), states, params)
    count = len(system.grid.ages) - system.grid.is_open
    return system.grid.ages[:count].copy(), profile[..., :count]


def system_of(model: Any) -> AgeSystem:
    """Return the system of an age model, and refuse anything else."""
    system = getattr(model, "_system", None)
    if not isinstance(system, AgeSystem):
        raise ArgumentError("This needs a model made by epi.age_model, or one of its results.")
    return system


def position_of(system: AgeSystem, name: str) -> int:
    if name not in system.compartments:
        known = system.compartments
        advice = suggestion(str(name), known) or f" They are {listed(known)}."
        raise ModelError(f"'{name}' is not a compartment.{advice}")
    return system.compartments.index(name)


def _edges(ages: Sequence[float], cells: int) -> tuple[float, ...]:
    try:
        marks = [float(value) for value in ages]
    except (TypeError, ValueError):
        marks = []
    finite = marks[:-1] if marks[-1:] == [math.inf] else marks
    if not (
        2 <= len(finite) <= MOST_CELLS and np.isfinite(finite).all() and min(np.diff(finite)) > 0
    ):
        raise ArgumentError(
            f"ages must rise, as in (0, 100), (0, 18, 100) or (0, 100, inf), not {ages!r:.80}."
        )
    if not isinstance(cells, int | np.integer) or not 1 <= cells <= MOST_CELLS:
        raise ArgumentError(f"cells must be a whole number from 1 to {MOST_CELLS}, not {cells!r}.")
    intervals = len(finite) - 1
    counts = np.diff(np.arange(intervals + 1) * max(cells, intervals) // intervals)
    pieces = (np.linspace(*piece, endpoint=False) for piece in zip(finite, finite[1:], counts))
    return (*np.concatenate(list(pieces)).tolist(), *marks[intervals:])


def newborn_cohort(system: AgeSystem, p: Vector) -> Matrix:
    """Return a first guess: the compartments that receive births, equally full at all ages.

    Births that need infected parents vanish when the integrals are taken over this guess.
    """
    m, grid = len(system.compartments), system.grid
    _, births, integrands = system.parts
    local = np.ones((len(grid.ages), births.size))
    local[:, m] = grid.ages
    born = births.evaluate(local[0], p)
    local[:, :m] = np.where(born == born.max(), born, 0.0)
    for _ in range(system.passes):
        local[:, m + 1 :] = grid.weights @ integrands.evaluate(local, p)
    born = np.nan_to_num(births.evaluate(local[0], p))
    return np.outer(born, np.ones(len(grid.ages)))


def _check_open_class(system: AgeSystem, p: Vector) -> None:
    """The oldest are counted as one, which is right only if all is proportional to density."""
    m = len(system.compartments)
    local = np.tile(np.sqrt(np.arange(len(system.local_symbols)) + 0.3), (2, 1))
    local[1, :m] *= 2
    local[:, m] = system.grid.ages[-1]
    for field in system.parts[::2]:
        single, double = field.evaluate(local, p)
        if (np.abs(double - 2 * single) > 1e-9 * np.abs(double)).any():
            raise ModelError(
                "With an open last class, every rate and integrand must be proportional to the "
                "densities at its own age. End ages with a finite age instead of inf."
            )


def _density(system: AgeSystem, name: str, profile: Profile, numbers: dict[str, float]) -> Vector:
    """Return a starting profile on the grid; the open class gets the integral of its tail."""
    if isinstance(profile, str):
        expression = system.local_expression(profile)
        symbols = symbols_in([expression]) - {system.age}
        if any(symbol.name not in numbers for symbol in symbols):
            raise ModelError(f"init['{name}'] may use only the age and the parameters.")
        known = {symbol: np.float64(numbers[symbol.name]) for symbol in symbols}

    def at(age: float) -> float:
        if isinstance(profile, str):
            value = float(value_of(expression, known | {system.age: np.float64(age)}))
        else:
            value = profile(age) if callable(profile) else profile
        return values.finite(value, f"init['{name}'] at age {age:g}")

    grid = system.grid
    density = np.array([at(age) for age in grid.ages])
    if grid.is_open:
        from scipy.integrate import quad

        last, span = grid.edges[-1], np.ptp(grid.edges)
        density[-1] = 0.0  # a profile that does not decay, such as a constant, ends at the last age
        if abs(at(last + 1e9 * span)) < 1e-12 * abs(at(grid.ages[-1])):
            tail = quad(lambda s: at(last + span * math.expm1(s)) * math.exp(s), 0, 21, limit=200)
            density[-1] = span * tail[0]
    return density
