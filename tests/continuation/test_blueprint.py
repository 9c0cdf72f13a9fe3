"""Work spaces that are copied from a blueprint."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bifkit as bk
from bifkit.continuation.blueprint import Blueprint
from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import ComplexVector, Dimension, IntVector, Matrix, Struct, Vector

BRUSSELATOR = "x' = a - (b + 1)*x + x^2*y; y' = b*x - x^2*y"


class Inside(Struct):
    shared: Vector
    factor: float


class Outside(Struct):
    inside: Inside
    n: Dimension
    table: Matrix
    pairs: ComplexVector
    order: IntVector
    zeros: Vector
    unset: Vector


@kernel
def scale_row(record: Outside) -> None:
    for i in range(record.n):
        record.inside.shared[i] *= record.inside.factor
        record.zeros[i] += record.order[i]


@pytest.fixture
def original():
    table = np.arange(8.0).reshape(2, 4).copy()
    return Outside(
        inside=Inside(shared=table[1], factor=2.0),
        n=3,
        table=table,
        pairs=table[1].view(complex),
        order=np.array([2, 0, 1]),
        zeros=np.zeros(3),
    )


def test_a_copy_keeps_its_overlaps_and_shares_nothing(original):
    blueprint = Blueprint(original)
    one, other = blueprint.build(), blueprint.build()
    scale_row(one)
    assert one.table.tolist() == [[0, 1, 2, 3], [8, 10, 12, 7]]
    assert one.pairs.tolist() == [8 + 10j, 12 + 7j] and one.zeros.tolist() == [2, 0, 1]
    for untouched in (original, other, blueprint.build()):
        assert untouched.table[1].tolist() == [4, 5, 6, 7] and not untouched.zeros.any()
        assert untouched.table.ctypes.data % 64 == original.table.ctypes.data % 64


def test_the_fields_of_a_copy_can_be_replaced(original):
    copy = Blueprint(original).build()
    copy.inside.shared, copy.inside.factor, copy.n = np.ones(2), 5.0, 2
    scale_row(copy)
    assert copy.inside.shared.tolist() == [5, 5] and copy.table[1, 0] == 4
    with pytest.raises(TypeError, match="order"):
        copy.order = np.zeros(3)
    with pytest.raises(AttributeError, match="unset"):
        len(copy.unset)


def curves(model, high, **options):
    rest = bk.continue_equilibria(model, {"b": (0.5, high)}, **options)
    hopf, plane = rest.point("H1"), {"b": (0.5, high), "a": (0.5, 2)}
    cycles = bk.continue_cycles(hopf, {"b": plane["b"]}, **options)
    return rest, cycles, bk.continue_bifurcation(hopf, plane, **options)


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one._records.values, other._records.values)
        assert_array_equal(one._records.diagnostics, other._records.diagnostics)


def test_curves_do_not_depend_on_earlier_calls_or_on_other_threads():
    used, fresh = (bk.Model(BRUSSELATOR, dict(a=1, b=1), [1, 1]) for _ in range(2))
    curves(used.replace(a=1.3, x=2), 7, tolerance=1e-6, max_step=0.2)
    curves(used._within({"x": (0.0, 2.0), "y": (0.0, 9.0)}), 4)
    expected = curves(fresh, 3)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(curves, [used] * 6, [3] * 6):
            assert_identical(found, expected)


def test_a_branch_is_pickled_without_its_compiled_code():
    branches = curves(bk.Model(BRUSSELATOR, dict(a=1, b=1), [1, 1]), 3)
    assert_identical(pickle.loads(pickle.dumps(branches)), branches)
