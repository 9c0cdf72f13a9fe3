"""A name stays text in every table and figure, however much it looks like a formula or markup."""

import csv

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

import bifkit as bk
from bifkit.display.spreadsheet import csv_bytes
from bifkit.plotting.names import plain, typeset
from bifkit.studies import Report

X, Y, P, Q = "=a$^$b", r"_y\$^$", "@p$^$", "-q$^$"
CYCLE = bk.Model(
    f"""`{X}`' = `{P}`*`{X}` - `{Q}`*`{Y}` - `{X}`*(`{X}`^2 + `{Y}`^2)
        `{Y}`' = `{Q}`*`{X}` + `{P}`*`{Y}` - `{Y}`*(`{X}`^2 + `{Y}`^2)""",
    {P: 1, Q: 1},
    {X: 0.5, Y: 0},
)
FLOWS = bk.Model.from_flows([(X, Y, f"`{X}`")], {}, {X: 5, Y: 0})
RESULTS = {
    "branch": lambda: bk.continue_equilibria(CYCLE.replace({X: 0}), {P: (-1, 2)}),
    "diagram": lambda: bk.diagram(CYCLE, {P: (-1, 2)}),
    "run": lambda: bk.simulate(CYCLE, 30),
    "line of regimes": lambda: bk.regime_map(CYCLE, {P: [-1, 1]}),
    "plane of regimes": lambda: bk.regime_map(CYCLE, {P: [-1, 1], Q: [1, 2]}),
    "orbit diagram": lambda: bk.orbit_diagram(CYCLE, {P: [1, 2]}, X),
    "ensemble": lambda: bk.gillespie(FLOWS, 1, 3, 0),
}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("kind", RESULTS)
def test_no_header_is_a_formula(kind, tmp_path):
    result = RESULTS[kind]()
    result.to_csv(tmp_path / "table.csv")
    header, names = rows_of(tmp_path / "table.csv")[0], list(result.to_dataframe())
    assert {X, P} & set(names)
    assert header == ["'" * (name in (X, P, Q)) + name for name in names]


def test_only_text_that_would_run_is_marked():
    cells = ["=1+1", "+x", " -x", "@x", "'=1+1", "a;=1", "a-b", "'a", "", -1.5, -2]
    marked = ["'=1+1", "'+x", "' -x", "'@x", "''=1+1", "a;'=1", "a-b", "'a", "", "-1.5", "-2"]
    lines = csv_bytes(["cell", "n"], [cells, range(len(cells))]).decode().splitlines()
    assert [row[0] for row in csv.reader(lines[1:])] == marked


def test_the_tables_of_a_report_hold_no_formula(tmp_path):
    report = Report(tmp_path, "Title")
    with report.figure("line", "A line.") as ax:
        ax.plot([-1], [-2], label="=1+1")
        ax.set(xlabel="-x", ylabel="y")
    report.values["@key"] = -3
    report.write()
    assert rows_of(tmp_path / "line.csv")[1][2:7] == ["'=1+1", "'-x", "y", "-1.0", "-2.0"]
    assert rows_of(tmp_path / "values.csv")[1] == ["'@key", "0", "-3"]


def drawn_texts(draw):
    """Return the strings that a figure passes to its renderer as ordinary text."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure, texts = Figure(), set()
    draw(figure.add_subplot())
    renderer = FigureCanvasAgg(figure).get_renderer()
    renderer.draw_text = lambda gc, x, y, text, *rest, ismath, mtext: texts.add((text, ismath))
    figure.draw(renderer)
    return {text.strip() for text, is_math in texts if not is_math}


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda ax: RESULTS["branch"]().plot(ax=ax), {P, X}),
        (lambda ax: RESULTS["diagram"]().plot(P, Y, ax=ax), {P, Y}),
        (lambda ax: RESULTS["run"]().plot(ax=ax), {X, Y}),
        (lambda ax: RESULTS["run"]().plot(X, Y, ax=ax), {X, Y}),
        (lambda ax: RESULTS["run"]().plot_peak_to_peak(X, ax=ax), {f"next peak of {X}"}),
        (lambda ax: RESULTS["line of regimes"]().plot(ax=ax), {P}),
        (lambda ax: RESULTS["plane of regimes"]().plot(ax=ax), {P, Q}),
        (lambda ax: RESULTS["orbit diagram"]().plot(ax=ax), {P, f"peaks of {X}"}),
        (lambda ax: RESULTS["ensemble"]().plot(ax=ax), {X, Y}),
        (lambda ax: RESULTS["ensemble"]().plot(X, ax=ax), {X}),
        (lambda ax: bk.phase_portrait(CYCLE, ax=ax), {X, Y, f"{X}′ = 0", f"{Y}′ = 0"}),
    ],
)
def test_a_figure_shows_names_as_they_are_written(draw, expected):
    assert expected <= drawn_texts(draw)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta_1", r"$\beta_{1}$"),
        ("β1", r"$\beta_{1}$"),
        ("Lambda", r"$\Lambda$"),
        ("lambda_", r"$\lambda$"),
        ("I_h_mu", r"$\mathrm{I}_{\mathrm{h},\mu}$"),
        ("peak of mu*S/x2", r"peak of $\mu$*S/$\mathrm{x}_{2}$"),
        *((name, name) for name in ("S", "total_cases", "covid19", "beta__", "1e5")),
    ],
)
def test_greek_names_and_subscripts_are_typeset(name, expected):
    assert typeset(name) == expected
    drawn_texts(lambda ax: ax.set_xlabel(typeset(name)))  # which fails on bad markup


def test_axes_and_legends_are_typeset():
    model = bk.Model("x_1' = beta_1 - x_1; rho' = -rho", dict(beta_1=1))
    ax = bk.continue_equilibria(model, {"beta_1": (0, 2)}).plot(ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\beta_{1}$", r"$\mathrm{x}_{1}$")
    ax = bk.simulate(model, 1).plot(ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().get_texts()][1] == r"$\rho$"


def test_the_users_own_labels_are_still_typeset():
    def draw(ax):
        RESULTS["branch"]().plot(ax=ax, label="$x_1$", legend=True)
        ax.set_xlabel(r"$\mu$")

    texts = drawn_texts(draw)
    assert X in texts and not {"$x_1$", r"$\mu$"} & texts


def test_names_under_other_settings_of_matplotlib():
    with mpl.rc_context({"text.parse_math": False}):
        assert {P, X} <= drawn_texts(lambda ax: RESULTS["branch"]().plot(ax=ax))
    with mpl.rc_context({"text.usetex": True}):
        assert plain(r"\in{a_1}^%") == r"\textbackslash{}in\{a\_1\}\textasciicircum{}\%"
