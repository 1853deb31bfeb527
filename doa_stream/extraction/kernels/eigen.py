"""The eigenvalues of a small complex matrix, by the shifted QR algorithm with Givens rotations.

See Golub and Van Loan, Matrix Computations, section 7.5. LAPACK would allocate, and take longer to set up.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.model import Complexes
from doa_stream.recovery.kernels.algebra import TINY, power

MOST_SWEEPS = 30
"""For one eigenvalue, as in LAPACK. Convergence is quadratic, and takes about three."""
NEGLIGIBLE = 1e-28
"""The squared size of an entry that is rounding, in a matrix whose eigenvalues have a size of about 1."""


@in_place
def rotate(matrix: Complexes, size: int, k: int, top: complex, bottom: complex) -> None:
    """Apply to rows and columns k and k + 1 the rotation that takes `(top, bottom)` to `(norm, 0)`."""
    norm = np.sqrt(power(top) + power(bottom))
    if norm > TINY:
        c, s = top * (1 / norm), bottom * (1 / norm)
        for j in range(size):
            one, other = matrix[k, j], matrix[k + 1, j]
            matrix[k, j], matrix[k + 1, j] = c.conjugate() * one + s.conjugate() * other, c * other - s * one
        for i in range(size):
            one, other = matrix[i, k], matrix[i, k + 1]
            matrix[i, k], matrix[i, k + 1] = c * one + s * other, c.conjugate() * other - s.conjugate() * one


@in_place
def eigenvalues(matrix: Complexes, size: int, out: Complexes) -> None:
    """Those of the leading `size` rows and columns. Overwrites `matrix`."""
    for j in range(size - 2):  # to Hessenberg form
        for k in range(size - 2, j, -1):
            rotate(matrix, size, k, matrix[k, j], matrix[k + 1, j])
    for last in range(size - 1, -1, -1):
        for _ in range(MOST_SWEEPS):
            first = last
            while first and power(matrix[first, first - 1]) > NEGLIGIBLE:
                first -= 1
            if first == last:
                break
            # Wilkinson's shift: the trailing 2 x 2 block's eigenvalue that is nearer to its corner.
            half = 0.5 * (matrix[last - 1, last - 1] - matrix[last, last])
            radical = np.sqrt(half * half + matrix[last, last - 1] * matrix[last - 1, last])
            shift = (
                matrix[last, last] + half - (radical if (half * radical.conjugate()).real > 0 else -radical)
            )
            rotate(matrix, last + 1, first, matrix[first, first] - shift, matrix[first + 1, first])
            for k in range(first + 1, last):
                rotate(matrix, last + 1, k, matrix[k, k - 1], matrix[k + 1, k - 1])
        out[last] = matrix[last, last]
