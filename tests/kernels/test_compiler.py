"""Kernels compile with any release of numba, under its settings, and Ctrl-C stops them."""

import platform
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from kernel_project import CALLEE, Project

from bifkit.kernels.interrupts import interrupts_held

LATER_NUMBA = """
import numba
from numba.core import codegen, compiler
numba.version_info = numba.version_info._replace(short=(99, 0))
"""
# Each leaves numba itself working, as a new release would, and breaks one thing that bifkit uses.
CHANGES = {
    "a class is gone": "del codegen.JITCodeLibrary",
    "a method has other arguments": """
old = codegen.CPUCodegen._module_pass_manager
def new(self, **options):
    if list(options) == ["loop_vectorize"]:
        raise TypeError("unexpected keyword")
    return old(self, **options)
codegen.CPUCodegen._module_pass_manager = new
""",
    "stored code loads in another way": """
import sys
old = compiler.CompileResult._rebuild
def new(*parts):
    if sys._getframe(1).f_globals["__name__"].startswith("bifkit"):
        raise TypeError("missing argument")
    return old(*parts)
compiler.CompileResult._rebuild = new
""",
}
FUNCTION_MODEL = """
import numba, numpy as np, bifkit as bk
from bifkit.model.numerics import numerics
def rate(u, p):
    return np.array([p[0] * np.sum(u**2)])
def slope(function):
    view = numerics(bk.Model.from_function(function, dict(a=2), [3.0]))
    return round(view.field.jacobian([3.0], view.p).item(), 6)
"""
# LLVM calls this through ctypes, for each kernel that it compiles or loads.
CTRL_C_IN_A_CALLBACK = """
import signal
from llvmlite.binding import ExecutionEngine
signal.signal(signal.SIGINT, signal.default_int_handler)
find = ExecutionEngine._find_module_ptr
def stopped(work):
    def pressed(*arguments):
        ExecutionEngine._find_module_ptr = find
        signal.raise_signal(signal.SIGINT)
        return find(*arguments)
    ExecutionEngine._find_module_ptr = pressed
    try:
        work()
    except KeyboardInterrupt:
        return signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
IMPORT_ANSWER = "import bifkit; bifkit.__path__.append('.'); from bifkit.caller import answer\n"


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "numba")
    project.environment.pop("BIFKIT_PIPELINE", None)
    return project


def printed(project, code, **settings):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=project.folder,
        env=project.environment | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Exception ignored" not in done.stderr, done.stderr
    return done.stdout.split()


def test_a_later_numba_that_works_alike_keeps_the_quick_pipeline(project):
    project.preamble = LATER_NUMBA
    assert project.run(model=False) == [(11, True)] and "changed" not in project.errors
    assert {name.partition("-")[0] for name in project.entries()} == {"trial", "caller", "answer"}
    assert project.run(model=False) == [(11, False)]


@pytest.mark.parametrize("change", CHANGES)
def test_a_numba_with_other_internals_compiles_by_its_public_pipeline(project, change):
    project.preamble = LATER_NUMBA + CHANGES[change]
    assert project.run() == [(11, 18, True)]
    assert project.errors.count("has changed inside") == 1
    assert not list(project.cache.glob("answer-*"))


def test_the_public_pipeline_reuses_code_until_a_source_changes(project):
    project.environment["BIFKIT_PIPELINE"] = "public"
    assert project.run(model=False) == [(11, True)] and not project.cache.exists()
    assert project.run(model=False) == [(11, False)]
    project.write(callee=CALLEE.format(factor=3))
    assert project.run(model=False) == [(16, True)]


def test_the_public_pipeline_handles_structs_and_calls_by_address(project):
    code = FUNCTION_MODEL + "print(slope(rate))"
    assert printed(project, code, BIFKIT_PIPELINE="public") == ["12.0"]


def test_numba_disable_jit_holds_for_the_users_code_only(project):
    code = """
print(slope(rate), numba.njit(rate) is rate)
helper = numba.njit(rate)
try:
    slope(lambda u, p: helper(u, p))
except bk.BifkitError as error:
    print("NUMBA_DISABLE_JIT" in str(error))
"""
    output = printed(project, FUNCTION_MODEL + code, NUMBA_DISABLE_JIT="1")
    assert output == ["12.0", "True", "True"]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 processors")
def test_a_cache_made_for_a_generic_processor_serves_on_another(project):
    project.environment["NUMBA_CPU_NAME"] = "generic"
    assert project.run() == [(11, 18, True)]
    entries = project.entries()
    project.preamble = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'core2'"
    assert project.run() == [(11, 18, False)] and project.entries() == entries
    del project.environment["NUMBA_CPU_NAME"]
    assert project.run() == [(11, 18, True)] and len(project.entries()) == 2 * len(entries)


@pytest.mark.parametrize("pipeline", ["", "public"])
def test_ctrl_c_in_a_callback_of_llvm_is_raised_and_harms_nothing(project, pipeline):
    code = IMPORT_ANSWER + CTRL_C_IN_A_CALLBACK + "print(stopped(lambda: answer(5.0)), answer(5.0))"
    for _ in ("compiling", "loading"):
        assert printed(project, code, BIFKIT_PIPELINE=pipeline) == ["True", "11.0"]


def test_ctrl_c_while_a_function_model_compiles(project):
    code = """
print(stopped(lambda: bk.Model.from_function(rate, dict(a=2), [3.0])))
field = numerics(bk.Model.from_function(rate, dict(a=2), [3.0])).field
print(stopped(lambda: field.rhs), field.evaluate([3.0], [2.0]).item())
"""
    output = printed(project, FUNCTION_MODEL + CTRL_C_IN_A_CALLBACK + code)
    assert output == ["True", "True", "18.0"]


def test_ctrl_c_does_not_wait_for_the_whole_kernel(project):
    code = """
import signal
from numba.core import event
signal.signal(signal.SIGINT, signal.default_int_handler)
class Press(event.Listener):
    def on_start(self, started):
        if started.data["dispatcher"].__name__ == "scaled":
            signal.raise_signal(signal.SIGINT)
    def on_end(self, ended):
        pass
event.register("numba:compile", Press())
try:
    answer(5.0)
except KeyboardInterrupt:
    print(len(answer.signatures), answer(5.0))
"""
    assert printed(project, IMPORT_ANSWER + code) == ["0", "11.0"]


@pytest.fixture
def presses():
    seen = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: seen.append(number))
    yield seen
    signal.signal(signal.SIGINT, previous)


def test_the_programs_own_handler_gets_a_held_signal_once(presses):
    with interrupts_held():
        signal.raise_signal(signal.SIGINT)
        assert not presses
        with interrupts_held():
            assert not presses
        assert presses == [signal.SIGINT]
    assert presses == [signal.SIGINT]


def test_a_thread_leaves_a_held_signal_to_the_main_one(presses):
    with interrupts_held(), ThreadPoolExecutor(1) as pool:
        signal.raise_signal(signal.SIGINT)
        assert pool.submit(interrupts_held()(len), presses).result() == 0 and not presses
    assert presses == [signal.SIGINT]


def test_an_ignored_signal_stays_ignored(presses):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interrupts_held():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN
