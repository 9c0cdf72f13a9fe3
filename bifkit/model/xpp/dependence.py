"""Which quantities of an .ode file use which, and what follows from that."""

from collections.abc import Iterable
from typing import NamedTuple

from bifkit.model.text.source import listed
from bifkit.model.text.syntax import Document, Node, Statement
from bifkit.model.xpp.remarks import Remarks, unsupported

_SOLVER_FLAGS = ("out_put", "arret", "no_interp")  # an event may set these to steer the output


class Event(NamedTuple):
    """A `global` line: the names that its condition uses, and those that it sets."""

    watched: set[str]
    targets: list[str]
    start: int


def names_in(tree: Node) -> set[str]:
    return {node.text for node in tree.walk() if node.kind in ("name", "call")}


class Dependence:
    def __init__(self, document: Document, remarks: Remarks) -> None:
        self._document, self._source, self._remarks = document, document.source, remarks
        self._users: dict[str, list[str]] = {}
        uses = {x.name: names_in(x.value) - set(x.arguments) for x in document.definitions}
        for name, used in uses.items():
            for other in used:
                self._users.setdefault(other, []).append(name)
        self._needed: set[str] = set()  # by the equations, directly or not
        waiting = [name for entry in document.equations for name in names_in(entry.value)]
        while waiting:
            if (name := waiting.pop()) not in self._needed:
                self._needed.add(name)
                waiting += uses.get(name, ())
        self._states = [entry.name for entry in document.equations]
        self._moving = self._with_users(self._states)
        is_time_hidden = any(entry.name == "t" for entry in document.definitions)
        self._varying = self._moving | self._with_users([] if is_time_hidden else ["t"])

    def _reached(self, names: Iterable[str], seen: set[str]) -> list[str]:
        """Return the names not yet seen that use any of these, directly or not."""
        found = list(names)
        count = len(found)
        for name in found:
            fresh = [user for user in self._users.get(name, ()) if user not in seen]
            seen.update(fresh)
            found += fresh
        return found[count:]

    def _with_users(self, names: list[str]) -> set[str]:
        return {*names, *self._reached(names, set())}

    def leave_out_absent(self) -> None:
        """Drop the outputs that use what has no formula, and refuse equations that do."""
        document, source = self._document, self._source
        dropped: set[str] = set()
        for entry in (*document.equations, *document.definitions):
            if cause := next((x for x in entry.value.walk() if x.kind == "absent"), None):
                names = [entry.name, *self._reached([entry.name], dropped)]
                if entry.name in self._states or entry.name in self._needed:
                    raise source.error(cause.text, cause.start)
                dropped.update(names)
                message = f"{listed(names)}: left out, as no equation needs it and {cause.text}"
                self._remarks.add(source, cause.start, message.partition(" bifkit reads")[0])
        document.definitions = [x for x in document.definitions if x.name not in dropped]

    def leave_out(self, event: Event) -> None:
        """Pass over an event that leaves the dynamics at each set of parameters as it is."""
        targets = [name for name in event.targets if name.lower() not in _SOLVER_FLAGS]
        if states := [name for name in targets if name in self._states]:
            feature = f"events (global) that reset a state, {states[0]}"
            raise unsupported(self._source, feature, event.start)
        if event.watched & self._moving and not self._needed.isdisjoint(targets):
            feature = f"events (global) by which a state switches {listed(targets)}"
            raise unsupported(self._source, feature, event.start)
        kept = f", so the declared value of {listed(targets)} holds at all times" * bool(targets)
        self._remarks.add(self._source, event.start, f"this global is left out{kept}.")

    def check_constant(self, entries: list[Statement], role: str, remedy: str) -> None:
        for entry in entries:
            if entry.name in self._varying:
                raise self._source.error(
                    f"the {role} '{entry.name}' uses a state or the time, which XPPAUT would "
                    f"freeze. {remedy}",
                    entry.start,
                )

    def check_order(self, fixed: list[Statement]) -> None:
        """Note where XPPAUT would take a value that is left over from the evaluation before."""
        source, is_map = self._source, self._document.index is not None
        starts, seen = {entry.name: entry.start for entry in fixed}, set[str]()
        for entry in reversed(fixed):
            # A constant is stale only in the very first evaluation, which matters only to a map.
            is_stale = entry.name in self._varying or is_map
            for user in self._reached([entry.name], seen) if is_stale else ():
                if starts.get(user, entry.start) >= entry.start:
                    continue
                cause = (
                    f"'{user}' uses '{entry.name}', which is defined later, on line "
                    f"{source.line_of(entry.start)}. XPPAUT would use an old value of it"
                )
                if is_map and entry.name in self._varying:  # there the lag is a whole step
                    raise source.error(f"{cause}. Swap the two, or make it a state.", starts[user])
                self._remarks.add(source, starts[user], f"{cause}; the definitions were sorted.")
