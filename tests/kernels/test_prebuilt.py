"""Kernels that come with the package serve where they fit, and nowhere else."""

import shutil
from pathlib import Path

import pytest

import bifkit
from bifkit.kernels import pipeline
from tests.kernel_project import Project


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A project whose kernels, made for a family of processors, are in a copy of the package."""
    folder = tmp_path_factory.mktemp("built")
    package = folder / "site" / "bifkit"
    shutil.copytree(
        Path(bifkit.__file__).parent, package, ignore=shutil.ignore_patterns("prebuilt")
    )
    project = Project(folder)
    project.environment["PYTHONPATH"] = str(package.parent)
    plain = dict(project.environment)
    project.environment |= {"NUMBA_CPU_NAME": pipeline.portable(), "NUMBA_CPU_FEATURES": ""}
    [(answer, _)] = project.run(model=False)
    project.cache.rename(package / "kernels" / "prebuilt")
    return project, plain, answer


@pytest.mark.parametrize(
    ("variables", "preamble", "compiles"),
    [
        ({}, "", False),
        ({"BIFKIT_PREBUILT": "0"}, "", True),
        ({"NUMBA_CPU_NAME": "generic"}, "", True),
        ({}, "import llvmlite; llvmlite.__version__ += '.1'", True),
        ({}, "import bifkit.kernels.pipeline as p; p.portable = lambda: 'older'", True),
    ],
    ids=["fits", "declined", "chosen processor", "other release", "other family"],
)
def test_they_are_used_only_where_they_fit(built, variables, preamble, compiles):
    project, plain, answer = built
    shutil.rmtree(project.cache, ignore_errors=True)
    project.environment, project.preamble = {**plain, "BIFKIT_PREBUILT": "1", **variables}, preamble
    assert project.run(model=False) == [(answer, compiles)]


def test_a_processor_that_lacks_one_feature_gets_the_baseline(monkeypatch):
    features = dict.fromkeys(pipeline._LEVEL_3, True)
    monkeypatch.setattr(pipeline.binding, "get_process_triple", lambda: "x86_64-pc-linux-gnu")
    monkeypatch.setattr(pipeline.binding, "get_host_cpu_features", lambda: features)
    assert pipeline.portable.__wrapped__() == "x86-64-v3"
    features["fma"] = False
    assert pipeline.portable.__wrapped__() == "x86-64"
