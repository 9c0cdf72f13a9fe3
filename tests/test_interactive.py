"""bifkit in a real IPython terminal, and the tutorial in a real Jupyter kernel."""

import os
import re
import signal
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent.parent / "docs"
PATIENCE = 600  # seconds; only a hang takes so long, but a cold start compiles the kernels


class Terminal:
    """IPython on a pseudo-terminal, typed at key by key."""

    def __init__(self, folder):
        pexpect = pytest.importorskip("pexpect")
        settings = {"IPYTHONDIR": str(folder), "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
        options = ["--no-banner", "--colors=nocolor", "--HistoryManager.enabled=False"]
        # Otherwise text from earlier lines could pass for a completion.
        options.append("--TerminalInteractiveShell.autosuggestions_provider=None")
        self.process = pexpect.spawn(
            sys.executable,
            ["-m", "IPython", *options],
            cwd=folder,
            env={**os.environ, **settings},
            encoding="utf-8",
            dimensions=(50, 200),
            timeout=PATIENCE,
            # A background job would pass on that it ignores Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._line = 1
        self.process.expect_exact("In [1]")

    def run(self, keys):
        """Type the keys and Enter; return all that appears below that line, up to the prompt."""
        self.process.send(keys + "\r")
        return self.output()

    def output(self):
        self._line += 1
        self.process.expect_exact(f"In [{self._line}]")
        # The terminal leaves paste mode when the line has been accepted.
        after_input = self.process.before.rpartition("\x1b[?2004l")[2]
        text = re.sub(r"\x1b\[[\d;?]*[ ]?[a-zA-Z]|\r", "", after_input).strip()
        assert "Traceback" not in text, text
        return text

    def complete(self, start, ending):
        """Type a start and Tab, and wait for the shell to write the ending."""
        self.process.send(start + "\t")
        try:
            self.process.expect_exact(ending, timeout=30)
        except BaseException:
            self.run("\x15None")  # Ctrl-U clears the line for the next test
            raise


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    terminal = Terminal(tmp_path_factory.mktemp("ipython"))
    terminal.run("import bifkit as bk; from bifkit.models import lmhq")
    terminal.run("eq = bk.continue_equilibria(lmhq, {'h': (0.003, 0.07)})")
    terminal.run("hopf = eq.point('H1')")
    terminal.run("cycles = bk.continue_cycles(hopf, {'h': (0.008, 0.07)})")
    yield terminal
    terminal.process.close(force=True)


def test_results_print_as_short_tables(shell):
    assert "M' = b*L - g*M" in shell.run("lmhq")
    table = shell.run("eq")
    assert re.search(r"H1 +0\.0102479089\d* .* supercritical", table) and table.count("\n") < 10
    assert "Neimark-Sacker point at h = 0.0088867" in shell.run("cycles.point('NS1')")


def test_short_work_prints_nothing(shell):
    assert shell.run("short = bk.continue_equilibria(eq.point('H1'), {'h': (0.01, 0.02)})") == ""
    assert shell.run("print('something')") == "something"


@pytest.mark.parametrize(
    ("start", "ending", "rest", "value"),
    [
        ("hopf['del", "ta", "']", "0.062"),
        ("cycles['per", "iod", "'].min()", "7.04"),  # 2 pi/omega at the Hopf point
        ("cycles.point['N", "S1", "'].kind", "'NS'"),
        ("cycles.point.N", "S1", ".period", "7.528"),
        ("bk.continue_bif", "urcation", ".__name__", "continue_bifurcation"),
    ],
)
def test_tab_completes_names_and_labels(shell, start, ending, rest, value):
    shell.complete(start, ending)
    assert value in shell.run(rest)


def test_ctrl_c_keeps_the_part_computed_and_extend_goes_on(shell):
    # Steps this short would take hours. No option asks for the progress bar.
    endless = "{'h': (0.003, 0.07)}, max_step=1e-7, max_points=10**7"
    shell.process.send(f"part = bk.continue_cycles(cycles.point('NS1'), {endless})\r")
    shell.process.expect(r"\[00:0\d.*?/s\]", timeout=60)
    shell.process.sendintr()
    shell.output()
    assert "Interrupted" in shell.run("part")
    shell.run("more = part.extend(max_points=20)")
    kept = "set(part['h']) < set(more['h']), len(part) > 10"
    assert shell.run(f"print({kept})") == "True True"


def test_the_notebook_is_the_tutorial_and_runs(tmp_path, monkeypatch):
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    assert [cell.source for cell in cells] == re.findall(r"```python\n(.*?)\n```", page, re.DOTALL)

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=PATIENCE, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.data for cell in cells for output in cell.outputs if "data" in output]
    html = "".join(data.get("text/html", "") for data in shown)
    assert r"\frac{dL}{dt}" in html and ">NS1</td>" in html and "Diagram" in html
    assert sum("image/png" in data for data in shown) == 6
    assert any(data["text/plain"].startswith("0.00911289") for data in shown)
