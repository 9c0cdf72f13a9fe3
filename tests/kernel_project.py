"""Small kernels that fresh processes compile, for the tests of the compiler and its cache."""

import os
import subprocess
import sys
from pathlib import Path

import bifkit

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


class Project:
    """Three small modules of kernels and a model, with a home and a cache of their own.

    Each process first runs `preamble`, and leaves what it wrote to stderr in `errors`.
    """

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.environment = os.environ | {
            "BIFKIT_CACHE_DIR": str(self.cache),
            "BIFKIT_PREBUILT": "0",
            "PYTHONPATH": str(Path(bifkit.__file__).parent.parent),
        }
        self.preamble = self.errors = ""
        self.write(callee=CALLEE.format(factor=2), middle=MIDDLE, caller=CALLER)
        self.write(constants=CONSTANTS.format(offset=1, entry=0))

    def write(self, **modules):
        for name, text in modules.items():
            (self.folder / f"{name}.py").write_text(text)

    def run(self, processes=1, model=True):
        """Return the answers of each process, and whether it compiled the kernel."""
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, "-B", "-c", self.preamble + PROGRAM, "model" * model]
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
            output, self.errors = child.communicate()
            assert child.returncode == 0, self.errors
            results.append((*map(float, output.split()), "compiling the kernels" in self.errors))
        return results

    def entries(self):
        """Return the identity of each file, which changes when the entry is written again."""
        return {p.name: p.stat().st_ino for p in self.cache.iterdir()}
