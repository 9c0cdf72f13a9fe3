"""What the tracker needs of `kernels.lanes` besides arithmetic."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, absolute

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023  # of a double


@intrinsic
def if_greater(typing: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """Return, lane by lane, ``chosen if left > right else otherwise``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return chosen(left, right, chosen, otherwise), generate


@intrinsic
def power_of_two(typing: Any, exponents: Any) -> Any:
    """Return two to the power of whole numbers, of a size up to 1022."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        register, words = values[0].type, ir.VectorType(ir.IntType(64), LANES)
        # In this sum the last bits are the biased exponent.
        offset = ir.Constant(register, [2.0**_FRACTION_BITS + _EXPONENT_BIAS] * LANES)
        bits = builder.bitcast(builder.fadd(values[0], offset), words)
        shifted = builder.shl(bits, ir.Constant(words, [_FRACTION_BITS] * LANES))
        return builder.bitcast(shifted, register)

    return exponents(exponents), generate


@inner
def magnitudes(real: Any, imaginary: Any) -> Any:
    """Return |re| + |im|, a cheap stand-in for the modulus."""
    return absolute(real) + absolute(imaginary)
