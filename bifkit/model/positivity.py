"""The states of a flow that stay positive, and its field in their logarithms."""

import numpy as np

from bifkit.model.compiled.field import Field, SymbolicField
from bifkit.model.compiled.logarithms import LogarithmicField
from bifkit.model.compiled.pieces import may_switch
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

MOST_LOGARITHMS = 50  # only so many leading states can be flagged within one float
_PROBES, _SWITCHED_PROBES = 24, 400
_DECADES = 3.0  # either side of 1, over which the probes' states are spread


def _rates_at_zero(model: Model) -> np.ndarray:
    """Return each state's rate where it is zero and the others positive, at many such points."""
    view = numerics(model)

    def probe() -> np.ndarray:
        n, random = len(view.states), np.random.default_rng(0)
        count = _SWITCHED_PROBES if may_switch(view.field) else _PROBES
        points = 10 ** random.uniform(-_DECADES, _DECADES, (count, 1, n)) * (1 - np.eye(n))
        # A switch may open only where all the states are small.
        points[_PROBES:] **= random.random((count - _PROBES, 1, 1)) if count > _PROBES else 1
        points[_PROBES::2] /= 10**_DECADES
        # The answer serves every value of the parameters, so none is left at zero.
        p = np.where(view.p == 0, 1.0, view.p) * random.uniform(0.5, 1, (count, 1, len(view.p)))
        rates = view.field.evaluate(points, p, random.random((count, 1)))
        return np.einsum("kii->ki", rates)

    if len(view.states) > MOST_LOGARITHMS:
        return np.full((1, len(view.states)), np.nan)
    return model._system.remember(("rates at zero", view.states), probe)


def unfed_states(model: Model) -> tuple[int, ...]:
    """Return the positive states whose equation is x' = x*g, so that nothing else feeds them."""
    return tuple(k for k in positive_states(model) if not _rates_at_zero(model)[:, k].any())


def positive_states(model: Model) -> tuple[int, ...]:
    """Return the reduced states that cannot pass from positive to negative.

    The domain may say so. Otherwise the equation vanishes where the state does, or no equation
    is negative where its state is zero and the others are positive. A state whose inflow a switch
    turns on is left out: from a deep trough its logarithm would rise all at once.
    """
    view = numerics(model)
    if model.is_map or not isinstance(view.field, SymbolicField):
        return ()
    is_positive = view.lower[view.kept] == 0
    if not is_positive.all():
        rates = _rates_at_zero(model)
        is_positive = is_positive | (rates == 0).all(axis=0) | (rates >= 0).all()
    if may_switch(view.field):
        rates = _rates_at_zero(model)
        is_positive = is_positive & ~((rates == 0).any(axis=0) & (rates > 0).any(axis=0))
    is_positive = is_positive & (view.angle_periods == 0)  # another lap has the other sign
    return tuple(np.flatnonzero(is_positive[:MOST_LOGARITHMS]).tolist())


def logarithmic_field(model: Model, field: Field, sides: int = 0) -> Field:
    """Return one of the model's reduced fields, with a flag for each state after the parameters.

    A state of `positive_states` whose flag is 1 stands for its logarithm. A piece of a field has
    its `sides` before the flags.
    """
    assert isinstance(field, SymbolicField)
    states, count = positive_states(model), len(numerics(model).parameters) + sides
    return model._system.remember(
        ("logarithms", field, states), lambda: LogarithmicField(field, states, count)
    )
