"""The disk cache of machine code is reused, and no state of it gives a wrong answer."""

import dis
import inspect
import os
import pkgutil
import subprocess
import sys
import tempfile
from enum import Enum
from importlib import import_module
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import bifkit
from bifkit.kernels import cache, jit

CALLEE = """
from bifkit.kernels.jit import inner

@inner
def scaled(x):
    return {factor} * x
"""
MIDDLE = """
from bifkit.callee import scaled
from bifkit.kernels.jit import inner

@inner
def relayed(x):
    return scaled(x)
"""
CALLER = """
from bifkit.constants import OFFSET, TABLE
from bifkit.kernels.jit import kernel
from bifkit.middle import relayed

@kernel
def answer(x):
    return relayed(x) + OFFSET + TABLE[0]
"""
CONSTANTS = "import numpy; OFFSET = {offset}; TABLE = numpy.array([{entry}])"
# It waits for a line after its imports, so that several processes can compile at one moment.
PROGRAM = """
import sys
import bifkit
bifkit.__path__.append(".")
from bifkit.caller import answer
if has_model := "model" in sys.argv:
    from bifkit.model.numerics import numerics
    view = numerics(bifkit.Model("x' = a*x^2", dict(a=2)))
print(flush=True)
sys.stdin.readline()
print(answer(5.0), *view.field.evaluate([3.0], view.p) if has_model else [])
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and permissions")


class Project:
    """Three small modules of kernels and a model, with a home and a cache of their own."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.environment = os.environ | {
            "BIFKIT_CACHE_DIR": str(self.cache),
            "PYTHONPATH": str(Path(bifkit.__file__).parent.parent),
        }
        self.write(callee=CALLEE.format(factor=2), middle=MIDDLE, caller=CALLER)
        self.write(constants=CONSTANTS.format(offset=1, entry=0))

    def write(self, **modules):
        for name, text in modules.items():
            (self.folder / f"{name}.py").write_text(text)

    def run(self, processes=1, model=True):
        """Return the answers of each process, and whether it compiled the kernel."""
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, "-B", "-c", PROGRAM, "model" * model]
        children = [
            subprocess.Popen(command, cwd=self.folder, env=self.environment, text=True, **pipes)
            for _ in range(processes)
        ]
        for child in children:
            assert child.stdout.readline(), child.stderr.read()
        for child in children:
            print(file=child.stdin, flush=True)
        results = []
        for child in children:
            output, errors = child.communicate()
            assert child.returncode == 0, errors
            results.append((*map(float, output.split()), "compiling" in errors))
        return results

    def entries(self):
        """Return the identity of each file, which changes when the entry is written again."""
        return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in self.cache.iterdir()}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_two_processes_compile_at_once_and_a_third_reuses_their_work(project):
    assert [result[:2] for result in project.run(processes=2)] == [(11, 18)] * 2
    entries = project.entries()
    assert {"answer", "model"} <= {name.partition("-")[0] for name in entries}
    assert all(name.endswith(".bin") for name in entries)
    assert project.run() == [(11, 18, False)] and project.entries() == entries


def test_damaged_entries_are_compiled_again_and_mended(project, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: project.cache)
    project.run()
    for path in project.cache.iterdir():
        content = path.read_bytes()
        path.write_bytes(content[: len(content) // 2].ljust(len(content), b"\xff"))
    assert project.run() == [(11, 18, True)]
    assert all(cache.read(path.name) for path in project.cache.iterdir())


def test_editing_a_callee_or_a_constant_in_another_file_takes_effect(project):
    assert project.run(model=False) == [(11, True)]
    project.write(callee=CALLEE.format(factor=3))
    assert project.run(model=False) == [(16, True)]
    project.write(constants=CONSTANTS.format(offset=2, entry=0))
    assert project.run(model=False) == [(17, True)]


def test_editing_a_table_in_another_file_takes_effect(project):
    assert project.run(model=False) == [(11, True)]
    project.write(constants=CONSTANTS.format(offset=1, entry=4))
    assert project.run(model=False) == [(15, True)]


@posix
def test_an_unwritable_home_falls_back_on_a_private_temporary_folder(project, tmp_path):
    (tmp_path / "home").touch()  # not even root can make a folder inside a file
    for name in ("BIFKIT_CACHE_DIR", "XDG_CACHE_HOME"):
        project.environment.pop(name, None)
    project.environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    assert project.run(model=False) == [(11, True)]
    [private] = tmp_path.glob("bifkit-cache-*")
    assert private.stat().st_mode & 0o777 == 0o700 and list(private.glob("answer-*"))

    private.rename(tmp_path / "gone")
    private.touch()  # now there is no folder at all
    assert project.run() == [(11, 18, True)]


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    return tmp_path


def test_no_cut_and_no_changed_byte_passes_for_an_entry(own_folder):
    cache.write("entry", b"machine code")
    assert cache.read("entry") == b"machine code"
    whole = (own_folder / "entry").read_bytes()
    for k in range(len(whole)):
        for damaged in (whole[:k], whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :]):
            (own_folder / "entry").write_bytes(damaged)
            assert cache.read("entry") is None


def test_an_entry_that_cannot_be_written_is_left_out(own_folder):
    (own_folder / "entry").mkdir()
    cache.write("entry", b"machine code")
    assert cache.read("entry") is None and os.listdir(own_folder) == ["entry"]


@posix
@pytest.mark.parametrize(("mode", "is_used"), [(0o700, True), (0o770, False), (0o707, False)])
def test_a_temporary_folder_that_others_can_write_is_not_used(mode, is_used, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BIFKIT_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (private := tmp_path / f"bifkit-cache-{os.getuid()}").mkdir()
    private.chmod(mode)
    assert cache.folder.__wrapped__() == (private if is_used else None)


def compiled_functions():
    for found in pkgutil.walk_packages(bifkit.__path__, "bifkit."):
        if found.name.startswith(("bifkit.kernels.", "bifkit.c", "bifkit.dyn", "bifkit.search.")):
            for value in vars(import_module(found.name)).values():
                if isinstance(value, Dispatcher) and value.py_func.__module__ == found.name:
                    yield value.py_func


def test_kernels_use_only_globals_that_the_cache_watches():
    """It follows a callee that is imported by name, but not one written ``module.callee``."""
    functions, unwatched = list(compiled_functions()), set()
    for function in functions:
        watched = jit._source_digests(function.__module__)
        for step in dis.get_instructions(function):
            value = function.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
            if inspect.isclass(value) and issubclass(value, Enum):
                is_watched = jit._module_digest(value.__module__) in watched
            else:
                is_watched = not (inspect.ismodule(value) and value.__name__.startswith("bifkit"))
            if not is_watched:
                unwatched.add(f"{function.__module__}.{function.__name__} uses {step.argval}")
    assert len(functions) > 50 and not unwatched
