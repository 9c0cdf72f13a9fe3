"""The disk cache of machine code is reused, and no state of it gives a wrong answer."""

import dis
import inspect
import itertools
import os
import pkgutil
import tempfile
from enum import Enum
from importlib import import_module

import pytest
from kernel_project import CALLEE, CONSTANTS, Project
from numba.core.dispatcher import Dispatcher

import bifkit
from bifkit.kernels import cache, jit

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and permissions")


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


# Permissions do not bind root, so this refuses every change to the folder instead.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if is_write or event in ("os.utime", "os.remove", "os.rename"):
        if str(arguments[0]).startswith(os.environ["BIFKIT_CACHE_DIR"]):
            raise PermissionError("read-only file system")
sys.addaudithook(refuse)
"""


def test_a_read_only_cache_is_used_and_new_code_goes_elsewhere(project, tmp_path):
    project.run(model=False)
    entries = project.entries()
    project.preamble = READ_ONLY
    project.environment["TMPDIR"] = str(tmp_path)
    assert project.run(model=False) == [(11, False)]
    project.write(callee=CALLEE.format(factor=3))
    assert project.run(model=False) == [(16, True)]
    assert project.run(model=False) == [(16, False)]
    assert project.entries() == entries and len(list(tmp_path.glob("bifkit-cache-*/answer-*"))) == 1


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


def write_in_the_past(label, number, folder):
    name = cache.entry_name(label, number)
    cache.write(name, b"machine code")
    os.utime(folder / name, (number, number))
    return name


@pytest.fixture
def room_for_three(own_folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 3 * cache._LEAST_CHARGE)
    monkeypatch.setattr(cache, "_WRITES_PER_EVICTION", 1)
    return own_folder


def test_the_entries_used_least_recently_are_evicted(room_for_three):
    names = [write_in_the_past("follow", number, room_for_three) for number in range(4)]
    assert cache.read(names[0])
    newest = write_in_the_past("follow", 4, room_for_three)
    assert set(os.listdir(room_for_three)) == {names[0], names[2], names[3], newest}


def test_a_large_entry_counts_by_its_size(room_for_three):
    old = write_in_the_past("follow", 0, room_for_three)
    cache.write(large := cache.entry_name("large"), bytes(5 * cache._LEAST_CHARGE // 2))
    write_in_the_past("follow", 1, room_for_three)
    assert cache.read(old) is None and cache.read(large)


def test_models_evict_no_kernel_and_no_file_of_the_user(room_for_three):
    kept = [write_in_the_past("follow", 0, room_for_three), "data.bin", "model-1.bin"]
    for name in kept[1:]:
        (room_for_three / name).write_bytes(bytes(4 * cache._LEAST_CHARGE))
        os.utime(room_for_three / name, (0, 0))
    models = [write_in_the_past(cache.MODEL, number, room_for_three) for number in range(1, 20)]
    assert set(os.listdir(room_for_three)) == {*kept, *models[-4:]}


def test_a_process_evicts_at_its_first_write_and_clears_old_drafts(own_folder, monkeypatch):
    draft = cache._draft_in(own_folder)
    draft.touch()
    monkeypatch.setattr(cache, "_MOST_BYTES", 0)
    monkeypatch.setattr(cache, "_writes", itertools.count())
    names = {write_in_the_past("follow", number, own_folder) for number in range(3)}
    assert set(os.listdir(own_folder)) == names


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
