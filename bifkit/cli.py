"""The ``bifkit`` command. A user's mistake gives one line on standard error and exit status 2."""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import bifkit as bk
from bifkit.errors import ArgumentError, BifkitError, ConvergenceError, ModelError
from bifkit.folders import make_folder

if TYPE_CHECKING:
    from bifkit.model.model import Model
    from bifkit.results.branch import Branch
    from bifkit.results.diagram import Diagram

_RESULT = "diagram.bifkit"
_ANY_VALUE = 1.0  # for a parameter without one, in a model that is only listed
_DIAGRAM_EXAMPLES = """\
  bifkit diagram model.xml             list the states and parameters
  bifkit diagram model.ode --vary h=0.003:0.07 --out results
  bifkit diagram model.ode --vary h=0.002:0.012 --vary b=0.1:1 --set s=5.5 --out results
  bifkit diagram dealers --vary z=0:0.001 --plot "x*y/(h + y)" --out results
  bifkit diagram results/diagram.bifkit --explore
"""
_STUDY_EXAMPLES = """\
  bifkit study                         list the studies
  bifkit study dealers --out results   run one, into results/
  bifkit study --out figures           run all, into figures/NAME/
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Greek name must not stop an ASCII console
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = _parser()
    try:
        options = parser.parse_args(arguments)
        if options.command is None:
            parser.print_help()
        else:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                options.command(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `bifkit ... | head`; keep Python from reporting it at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (BifkitError, OSError) as error:
        cause = str(error).partition("\n")[0]  # the other lines only show the place in the text
        print(f"bifkit: error: {cause}", file=sys.stderr)
        return 1 if isinstance(error, ConvergenceError) else 2
    except KeyboardInterrupt:
        print("bifkit: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"bifkit: warning: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise ArgumentError(f"{message}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bifkit",
        description="Bifurcation diagrams of differential equations and maps.",
        epilog=f"examples:\n{_DIAGRAM_EXAMPLES}{_STUDY_EXAMPLES}",
    )
    parser.add_argument("--version", action="version", version=f"bifkit {bk.__version__}")
    parser.set_defaults(command=None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    summary = "find the branches and special points of a model"
    diagram = commands.add_parser(
        "diagram", help=summary, description=summary, epilog=f"examples:\n{_DIAGRAM_EXAMPLES}"
    )
    diagram.set_defaults(command=_diagram)
    diagram.add_argument(
        "file",
        metavar="FILE",
        help="a file of XPP (.ode), SBML (.xml, .sbml), MATLAB (.m), LaTeX (.tex) or bifkit's "
        "model language; the name of a model that comes with bifkit; or a saved diagram or "
        "branch (.bifkit)",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    diagram.add_argument(
        "--vary",
        metavar="NAME=LOW:HIGH",
        type=_range,
        help="a parameter and its range; give two for a two-parameter diagram, and none to list "
        "the model's states and parameters",
        **repeated,
    )
    diagram.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=_setting,
        help="a parameter value or a starting value; may be repeated",
        **repeated,
    )
    diagram.add_argument(
        "--domain",
        metavar="NAME=LOW:HIGH",
        type=lambda text: text if text == "nonnegative" else _range(text, finite=False),
        help="the bounds of a state, or the word 'nonnegative' for all; may be repeated",
        **repeated,
    )
    diagram.add_argument(
        "--constraint",
        metavar="EQUATION",
        help="a sum that the equations keep, such as 'S + I + R = 1'; may be repeated",
        **repeated,
    )
    diagram.add_argument("--period", metavar="EXPRESSION", help="the period of a forced flow")
    angles = diagram.add_mutually_exclusive_group()
    angles.add_argument(
        "--angle",
        metavar="NAME[=PERIOD]",
        type=lambda text: _setting(text) if "=" in text else (text.strip(), math.tau),
        help="a state that lies on a circle, of period 2*pi by default; may be repeated",
        **repeated,
    )
    angles.add_argument("--no-angles", action="store_true", help="take no state for an angle")
    diagram.add_argument("--no-cycles", action="store_true", help="follow equilibria only")
    diagram.add_argument(
        "--plot",
        metavar="EXPRESSION",
        help="the vertical axis (default: the second parameter, or the first state)",
    )
    diagram.add_argument(
        "--out", metavar="DIR", type=Path, help="write the figure, the data and the result here"
    )
    diagram.add_argument(
        "--explore",
        action="store_true",
        help="open a window in which a click shows a point, and Enter continues from it",
    )

    summary = "recompute a published paper: figures, data and a report"
    study = commands.add_parser(
        "study", help=summary, description=summary, epilog=f"examples:\n{_STUDY_EXAMPLES}"
    )
    study.set_defaults(command=_study)
    study.add_argument("name", metavar="NAME", nargs="?", help="the study to run")
    study.add_argument("--out", metavar="DIR", type=Path, help="where (default: figures/NAME)")
    return parser


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    with contextlib.suppress(ValueError):
        if name.strip() and math.isfinite(number := _number(value)):
            return name.strip(), number
    raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, as in b=0.6, not {text!r}")


def _range(text: str, finite: bool = True) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(_number, ends.split(":"))
    except ValueError:
        low = high = math.nan
    if not name.strip() or math.isnan(low) or math.isnan(high):
        raise argparse.ArgumentTypeError(f"expected NAME=LOW:HIGH, as in h=0:0.5, not {text!r}")
    if not low < high or (finite and not math.isfinite(high - low)):
        problem = "reversed" if low > high else "empty" if low == high else "not finite"
        raise argparse.ArgumentTypeError(f"the range in {text!r} is {problem}")
    return name.strip(), (low, high)


def _number(text: str) -> float:
    return float(text.replace("\N{MINUS SIGN}", "-"))


def _diagram(options: argparse.Namespace) -> None:
    from bifkit.model.numerics import evaluate
    from bifkit.results.interruption import Interrupted

    if _is_saved(options.file):
        return _report(_saved_result(options), options)
    model, unset = _read_model(options)
    if not options.vary:
        return _list(model, unset, options)
    ranges = {_spelled(name, model.params, options.file): ends for name, ends in options.vary}
    if len(ranges) != len(options.vary) or len(ranges) > 2:
        raise ArgumentError("Give --vary once, or twice for two different parameters.")
    if options.plot is not None:  # a mistake here should not cost the computation
        options.plot = _spelled(options.plot, [*model.states, *model.definitions], options.file)
        if options.plot != "period":
            evaluate(model, options.plot, list(model.init.values()))
    if options.out is not None:
        make_folder(options.out)
    try:
        result = bk.diagram(model, ranges, cycles=not options.no_cycles)
    except Interrupted as interruption:
        options.explore = False
        _report(interruption.partial, options)
        raise
    _report(result, options)


def _list(model: Model, unset: list[str], options: argparse.Namespace) -> None:
    if options.out is not None or options.plot is not None:
        raise ArgumentError("--out and --plot need a diagram. Give --vary NAME=LOW:HIGH.")
    if options.explore:
        raise ArgumentError("--explore needs a diagram. Give --vary NAME=LOW:HIGH.")
    width = max(map(len, [*model.states, *model.params]))
    for title, values in (("States, with their starts", model.init), ("Parameters", model.params)):
        print(f"{title}:" if values else f"{title}: none")
        for name, value in values.items():
            print(f"  {name:{width}}  {'needs --set' if name in unset else f'{value:.10g}'}")
    print("For a diagram, add --vary NAME=LOW:HIGH.")


def _report(result: Any, options: argparse.Namespace) -> None:
    from bifkit.display import diagram_text

    written = [] if options.out is None else _write(result, options.out, options.plot)
    print(result if isinstance(result, bk.Branch) else diagram_text(result, most_rows=None))
    if written:
        print(f"Wrote {', '.join(written)} in {options.out}")
    if options.explore:
        _explore(result, options)


def _is_saved(file: str) -> bool:
    return Path(file).suffix.lower() == ".bifkit" or zipfile.is_zipfile(file)


def _saved_result(options: argparse.Namespace) -> Diagram | Branch:
    changes = ("vary", "set", "domain", "constraint", "period", "angle", "no_angles", "no_cycles")
    if any(getattr(options, name) for name in changes):
        raise ArgumentError("A saved result takes only --explore, --plot and --out.")
    saved = bk.load(options.file)
    if not isinstance(saved, bk.Diagram | bk.Branch):
        raise ArgumentError(
            f"{options.file} holds a {type(saved).__name__}, not a diagram or a branch. Open it "
            "in Python with bk.load."
        )
    if options.out is not None:
        make_folder(options.out)
    return saved


def _explore(result: Diagram | Branch, options: argparse.Namespace) -> None:
    """Show the explorer until its window is closed, and keep what was added if there is a place."""
    import matplotlib.pyplot as plt

    from bifkit.explorer.explorer import Explorer
    from bifkit.explorer.surroundings import remedy

    name = type(result).__name__.lower()
    explorer = Explorer(result, None, options.plot, name)
    if remedy(explorer.figure):
        return plt.close(explorer.figure)
    file = options.file if _is_saved(options.file) else options.out and options.out / _RESULT
    opening = f"import bifkit as bk\n{name} = bk.load({str(file)!r})"
    print(opening if file else "# With --out, the result and these steps are kept.", flush=True)
    try:
        plt.show()
    finally:
        if explorer.script and options.out is not None:
            explorer.result.save(options.out / "explored.bifkit")
            script = f"{opening}\n{explorer.script}\n"
            (options.out / "explored.py").write_text(script, encoding="utf-8")
            print(f"Wrote explored.bifkit, explored.py in {options.out}")


def _read_model(options: argparse.Namespace) -> tuple[Model, list[str]]:
    """Return the model, and the parameters that have no value, which only a listing allows."""
    from bifkit import models

    file, settings = options.file, dict(options.set)
    if file in models.__all__ and not Path(file).is_file():
        if options.domain or options.constraint or options.period:
            raise ArgumentError(f"{file} has its own domain, constraints and period. Use a file.")
        if options.angle:
            raise ArgumentError(f"{file} has no angles. Use a file.")
        model, params = getattr(models, file), dict[str, float]()
    else:
        model, params = _read_file(options)
    known = [*model.params, *model.states]
    settings = {_spelled(name, known, file): value for name, value in settings.items()}
    unset = [] if options.vary else [name for name in params if name not in settings]
    changes = {name: value for name, value in settings.items() if name not in params}
    return model.replace(changes), unset


def _read_file(options: argparse.Namespace) -> tuple[Model, dict[str, float]]:
    """Return the model, and the values that it was read with."""
    from bifkit.model.model import Model

    def read(params: dict[str, float], domain: Any = None, angles: Any = None) -> Model:
        constraints, period = options.constraint, options.period
        return Model.from_file(
            options.file, params, None, domain, constraints, period=period, angles=angles
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the last reading gives them, once
        model, params = _with_missing_values(read, options)
    # Starting values may use parameters, and in MATLAB so may the sizes of arrays.
    for name, value in options.set:
        if (name := _spelled(name, [*model.params, *model.states], options.file)) in model.params:
            params[name] = value
        elif name not in (*model.states, *model.definitions):
            with contextlib.suppress(ModelError), warnings.catch_warnings(action="ignore"):
                model, params = read(params | {name: value}), params | {name: value}
    angles = {_spelled(name, model.states, options.file): lap for name, lap in options.angle}
    amounts = [state for state in model.states if state not in angles]
    domain = dict.fromkeys(amounts if "nonnegative" in options.domain else (), (0.0, math.inf))
    for name, ends in (entry for entry in options.domain if entry != "nonnegative"):
        domain[_spelled(name, model.states, options.file)] = ends
    return read(params, domain or None, angles if angles or options.no_angles else None), params


def _with_missing_values(
    read: Callable[[dict[str, float]], Model], options: argparse.Namespace
) -> tuple[Model, dict[str, float]]:
    """Read a file, and take the parameters that it gives no value from the command line."""
    offered = {name: (low + high) / 2 for name, (low, high) in options.vary} | dict(options.set)
    params: dict[str, float] = {}
    while True:
        try:
            return read(params), params
        except ModelError as error:
            unknown = re.search(r"unknown name '(.+?)'", str(error))
            name = unknown[1] if unknown else ""
            key = _spelled(name, offered, options.file)
            if not name or name in params or (options.vary and key not in offered):
                raise ModelError(str(error).replace("in params.", "with --set.")) from None
            params[name] = offered.get(key, _ANY_VALUE)


def _spelled(name: str, known: Iterable[str], file: str) -> str:
    """Return the model's spelling of a name: in XPP's files, letter case does not count."""
    from bifkit.model.formats import format_of

    if format_of(file) != "xpp":
        return name
    return next((other for other in known if other.casefold() == name.casefold()), name)


def _write(result: Diagram, folder: Path, vertical: str | None) -> list[str]:
    from bifkit.team import together

    def write_data() -> None:
        result.save(folder / _RESULT)
        result.to_csv(folder / "diagram.csv")

    together([write_data, lambda: _draw(result, folder, vertical)], threads=2)
    return [f"diagram.{suffix}" for suffix in ("png", "pdf", "csv", "bifkit")]


def _draw(result: Diagram, folder: Path, vertical: str | None) -> None:
    from matplotlib.figure import Figure

    from bifkit.plotting.style import paper_style
    from bifkit.plotting.ticks import use_powers_of_ten

    with paper_style():
        figure = Figure(figsize=(6.0, 4.2), layout="constrained")
        use_powers_of_ten(result.plot(None, vertical, ax=figure.subplots()))
        figure.savefig(folder / "diagram.png")
        figure.set_layout_engine("none")  # the PDF keeps the PNG's layout
        figure.savefig(folder / "diagram.pdf")


def _study(options: argparse.Namespace) -> None:
    from bifkit import studies

    if options.name is None and options.out is None:
        for name, title in studies.titles().items():
            print(f"{name:10} {title}")
        print("Run one with 'bifkit study NAME', or all with 'bifkit study --out DIR'.")
    elif options.name is None:
        from bifkit.studies._batch import summaries

        make_folder(options.out)
        for summary in summaries(options.out):
            print(summary, flush=True)
    else:
        folder = options.out or Path("figures", options.name)
        print(studies.run_study(options.name, folder).summary())
