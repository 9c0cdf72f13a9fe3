"""The whole bifurcation diagram of a model, in one call."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

from bifkit.analysis.diagrams.audit import Audit
from bifkit.analysis.diagrams.collection import Budget, OutOfTime
from bifkit.analysis.diagrams.survey import Survey
from bifkit.analysis.equilibria import check_autonomous
from bifkit.analysis.preparation import prepared
from bifkit.dynamics.arguments import check_model, number_between
from bifkit.dynamics.scans.workers import checked_executor, thread_count
from bifkit.errors import ArgumentError
from bifkit.kernels.jit import working_time
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.progress import Progress
from bifkit.results import arguments
from bifkit.results.diagram import Diagram
from bifkit.results.interruption import handed_back

if TYPE_CHECKING:
    from bifkit.analysis.planes.audit import PlaneAudit


def diagram(
    model: Model,
    ranges: Mapping[str, Any],
    cycles: bool = True,
    *,
    doublings: int | None = None,
    time_limit: float = 120.0,
    progress: bool | None = None,
    threads: int | None = None,
    executor: Any = None,
) -> Diagram:
    """Find the bifurcation diagram of a model, with no start point.

    With one range: every branch of equilibria and of cycles, and where the motion is chaotic or on
    a torus. With two: the bifurcation curves, and the attractors in each region between them. The
    result is checked by searches and runs that share nothing with continuation.

    Parameters
    ----------
    model : Model
    ranges : mapping
        One or two parameters and their ranges, as in ``{"h": (0.003, 0.07)}``.
    cycles : bool
        Whether to follow cycles too.
    doublings : int, optional
        How many period doublings deep to go: by default a cascade is followed as far as a picture
        can show it.
    time_limit : float
        The budget in seconds, not counting the compilation of kernels.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.
    threads : int, optional
        How many threads a plane may use; by default, one for each core. The result is the same.
    executor : optional
        Any ``concurrent.futures`` executor, or a dask Client, for the thousands of runs that
        outline tori and chaos in a plane.

    Returns
    -------
    Diagram
        Its `unfinished` lists what failed, or was left when time ran out or on Ctrl-C.
    """
    check_model(model, "diagram")
    checked = arguments.ranges(model._whole(), ranges, (1, 2))
    started = working_time()
    model, remarks = prepared(model, checked)
    if model.period is None or not cycles:
        check_autonomous(model, checked)
    if doublings is not None and (not isinstance(doublings, Integral) or doublings < 0):
        raise ArgumentError(f"doublings must be a whole number from 0 up, not {doublings!r}.")
    numerics(model).p  # noqa: B018 - raises if a conserved total is unknown
    with Progress("branches", enabled=progress) as bar:
        budget = Budget(number_between(time_limit, "time_limit", 0.0, 1e9), bar, started)
        budget.threads = thread_count(threads)
        budget.executor = None if executor is None else checked_executor(executor)
        found: Audit | PlaneAudit
        if len(checked) == 1:
            found = Audit(Survey(model, checked, budget, {}, doublings), cycles)
        else:  # its geometry takes a third of a second to import
            from bifkit.analysis.planes import audit

            found = audit.PlaneAudit(model, checked, budget, cycles, doublings)
        is_interrupted = False
        try:
            found.find()
        except OutOfTime:
            budget.note(f"The search stopped after its time_limit of {time_limit:g} s. Allow more.")
        except KeyboardInterrupt:
            budget.note("The search was interrupted, so branches may be missing.")
            is_interrupted = True
        layout = None if isinstance(found, Audit) else found.layout()
    result = Diagram(model, checked, found.branches, budget.unfinished, remarks + budget.remarks)
    if isinstance(found, Audit):
        result._sightings = found.sightings()
    result._layout = layout
    result._label()
    return handed_back(result, stops_script=True) if is_interrupted else result
