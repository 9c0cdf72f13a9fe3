"""What a diagram says of itself: faults go to `unfinished`, explanations to `remarks`."""

from collections.abc import Iterator

from bifkit.analysis.diagrams import consistency
from bifkit.analysis.diagrams.collection import place_of
from bifkit.analysis.diagrams.consistency import Fault
from bifkit.analysis.diagrams.survey import Survey
from bifkit.results.axis import VISIBLE
from bifkit.results.regions import Region, Spell, intervals

EXPLAINED = {
    "escaped": "runs grow without bound or leave the domain",
    "slowing": "runs approach a heteroclinic cycle",
    "resting": "runs come to rest where the equations are singular, or on a continuum",
    "neutral": "runs lie on families of cycles, as where nothing is damped",
}


class Verdict:
    """Gathers what the checks of a survey could not reconcile, and words it."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._axis, self._budget = survey, survey.axis, survey.budget
        self._faults: list[Fault] = []
        self._fates: dict[str, list[float]] = {}

    def saw(self, fate: str, value: float) -> None:
        """Record a run that met no attractor of the diagram."""
        self._fates.setdefault(fate, []).append(value)

    def lost_attractor(self, value: float) -> None:
        self._faults.append(
            Fault(value, value, "runs find an attractor that could not be followed")
        )

    def report_faults(self, spells: list[Spell], searched: list[float], is_probed: bool) -> None:
        axis, budget = self._axis, self._budget
        faults, cascades = list(self._open_faults(searched)), self._survey.cascades
        if cascades.unexplored and cascades.doublings is not None:
            is_probed = False  # the doublings that the user left out explain an empty region
        for region in intervals(self._survey.ranges, spells, axis.width_at):
            if text := self._explain(region, is_probed):
                faults.append(Fault(*region.bounds[axis.name], text))
        for fault in faults:
            if not fault.is_remote:
                budget.note(f"{axis.interval(fault.low, fault.high)}: {fault.text.rstrip('.')}.")
        if remote := [value for fault in faults if fault.is_remote for value in fault[:2]]:
            budget.remark(
                f"{axis.interval(min(remote), max(remote))}, some very unstable cycles are too "
                "sensitive to be followed, or to show all their bifurcations."
            )

    def report_omissions(self, with_cycles: bool, is_done: bool) -> None:
        """Say what was left out on purpose, and why a diagram is empty."""
        survey, budget, cascades = self._survey, self._budget, self._survey.cascades
        if summary := cascades.summary():
            budget.remark(summary)
        if cascades.unexplored and cascades.doublings is not None:
            budget.note(
                f"Doubled cycles were followed to a depth of {cascades.doublings}, which leaves "
                f"{len(cascades.unexplored)} PD unexplored. A larger `doublings` goes deeper."
            )
        elif cascades.unexplored:
            budget.remark(
                f"No branch was started at {len(cascades.unexplored)} of the special points of "
                "cycles, which are very unstable or on folds too tight to see. Give `doublings`, "
                "or use continue_cycles."
            )
        if not with_cycles:
            budget.remark("Cycles were not sought, so regions list only equilibria.")
        if is_done and not survey.branches and not budget.unfinished:
            steady = "fixed point" if survey.shared.is_map else "equilibrium"
            what = "periodic response" if survey.is_forced else steady
            budget.remark(
                f"No {what} or stable cycle was found in the domain, anywhere in the range."
            )

    def _explain(self, region: Region, is_probed: bool) -> str:
        """Remark on the runs in a region that meet no attractor; return a fault if one is left."""
        low, high = region.bounds[self._axis.name]
        seen = {
            fate: inside
            for fate, values in self._fates.items()
            if (inside := [value for value in values if low <= value <= high])
        }
        for fate, values in seen.items():
            if fate in EXPLAINED and not (region.attractors and fate == "escaped"):
                span = (min(values), max(values)) if region.attractors else (low, high)
                self._budget.remark(f"{self._axis.interval(*span)}, {EXPLAINED[fate]}.")
        if region.attractors or "slowing" in seen:
            return ""
        if seen.keys() - EXPLAINED.keys():
            return "runs neither settle nor escape, and no attractor was found"
        return "no attractor was found, and no run tells why" if is_probed and not seen else ""

    def _open_faults(self, searched: list[float]) -> Iterator[Fault]:
        survey, axis, branches = self._survey, self._axis, self._survey.branches
        yield from self._faults
        for caveats in survey.caveats.values():
            values = [value for value, _ in caveats]
            yield Fault(min(values), max(values), caveats[0][1])
        seeds: dict[str, Fault] = {}  # one for each reason, which may recur at every search
        for site, reason in survey.failures:
            value = site.values()[axis.name]
            if not (survey.is_left(site) if site.kind else survey.holds(site)):
                text = f"no branch could be started from {place_of(site)}. {reason}"
                fault = Fault(value, value, text, consistency.is_remote_birth(site))
                if site.problem.ranges:
                    yield fault
                else:
                    first = seeds.setdefault(key := reason[:16], fault)
                    seeds[key] = first._replace(
                        low=min(first.low, value), high=max(first.high, value)
                    )
        yield from seeds.values()
        for branch in branches:
            yield from consistency.faults_of(branch, axis)
        borders = [axis.low, axis.high, *(p[axis.name] for b in branches for p in b.special())]
        inner = [v for v in searched if all(axis.apart(v, b) > VISIBLE for b in borders)]
        yield from consistency.index_changes(branches, axis, inner)
