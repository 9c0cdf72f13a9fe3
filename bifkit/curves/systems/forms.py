"""The model's second and third derivatives, applied to complex vectors in kernels."""

from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import ComplexVector, Matrix, Vector


@inner
def add_form(
    curve: ModelCurve,
    order: int,
    time: float,
    u: Vector,
    one: ComplexVector,
    two: ComplexVector,
    three: ComplexVector,
    factor: float,
    work: Matrix,
    out: ComplexVector,
) -> None:
    """Add to `out` a multiple of B(one, two), or of C(one, two, three) if `order` is 3."""
    n, joined, value = curve.n, work[0], work[1]
    imaginary = 0
    for a in range(n):
        joined[a] = u[a]
        imaginary |= (one[a].imag != 0.0) + 2 * (two[a].imag != 0.0) + 4 * (three[a].imag != 0.0)
    # Each bit of `parts` picks the imaginary part of one vector.
    for parts in range(1 << order):
        if parts & ~imaginary:
            continue
        for a in range(n):
            joined[n + a] = one[a].imag if parts & 1 else one[a].real
            joined[2 * n + a] = two[a].imag if parts & 2 else two[a].real
            joined[3 * n + a] = three[a].imag if parts & 4 else three[a].real
        call_model(
            curve.second_form if order == 2 else curve.third_form, time, joined, curve.p, value
        )
        turns = (parts & 1) + (parts >> 1 & 1) + (parts >> 2)
        signed = -factor if turns >= 2 else factor
        weight = complex(0.0, signed) if turns & 1 else complex(signed, 0.0)
        for a in range(n):
            out[a] += weight * value[a]
