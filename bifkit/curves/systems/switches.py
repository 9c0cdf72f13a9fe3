"""What the kernels know of a model's switches; see `model.compiled.pieces` and `switched`."""

from bifkit.continuation.curve import Methods
from bifkit.kernels.struct import ComplexMatrix, IntVector, Matrix, Struct


class Switches(Struct):
    """A *margin* is positive while a solution lies on the side of a switch that is assumed.

    The tests from `first_test` on are the least margin of each switch, and one for all else that
    must hold of the sides.
    """

    smooth: Methods  # those that the system and the kind have for a smooth model
    count: int
    first_side: int  # in p
    first_test: int
    is_floor: IntVector
    values: int  # the address of each h, then of its rate in time
    linearisation: int  # and of their derivatives
    linear: Matrix
    sides: Matrix  # a row for an equilibrium, each iterate of a map, or each piece of a cycle

    # Equilibria and the orbits of maps.
    first_state: int  # in x
    stride: int
    margins: Matrix
    blurs: Matrix  # the error of each margin

    # A curve of corners; see `switched.held`.
    is_held: bool
    other_sides: Matrix
    crossing: int
    spectra: ComplexMatrix
    measures: Matrix
