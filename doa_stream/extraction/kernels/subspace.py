"""ESPRIT and root-MUSIC from rows that span the signal subspace, in time linear in their length."""

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.estimation.kernels.waves import fill_wave
from doa_stream.model import Complexes, Floats
from doa_stream.recovery.kernels.algebra import add_scaled, dot


@inner
def orthonormalise(rows: Complexes) -> Complexes:
    basis = np.zeros(rows.shape, np.complex128)
    for a in range(len(rows)):
        row = basis[a]
        add_scaled(row, complex(1.0), rows[a])
        for b in range(a):
            add_scaled(row, -dot(row, basis[b]), basis[b])
        scale = 1 / np.sqrt(dot(row, row).real + 1e-200)
        for i in range(row.size):
            row[i] *= scale
    return basis


@kernel
def esprit(rows: Complexes) -> Floats:
    """The steps, from the eigenvalues of the least-squares shift between the subspace's two ends."""
    r, side = rows.shape
    basis = orthonormalise(rows)
    shift = np.empty((r, r), np.complex128)
    spare = 1.0
    for a in range(r):
        spare -= (basis[a, side - 1] * basis[a, side - 1].conjugate()).real
    for b in range(r):
        # Without its last entry the basis is orthonormal up to rank one, which Sherman-Morrison undoes.
        along = 0j
        for a in range(r):
            shift[a, b] = dot(basis[b, 1:], basis[a])
            along += basis[a, side - 1] * shift[a, b]
        for a in range(r):
            shift[a, b] += basis[a, side - 1].conjugate() * along / max(spare, 1e-12)
    values, steps = np.linalg.eigvals(shift), np.empty(r)
    for a in range(r):
        steps[a] = np.arctan2(values[a].imag, values[a].real)
    return steps


@inner
def null_spectrum(basis: Complexes, step: complex) -> tuple[complex, complex, complex]:
    """The MUSIC polynomial at `z = exp(1j * step)`, and its first two derivatives in `step`."""
    side = basis.shape[1]
    outward, inward = np.empty(side, np.complex128), np.empty(side, np.complex128)
    fill_wave(np.exp(-1j * step), complex(1.0), outward)
    fill_wave(np.exp(-1j * step.conjugate()), complex(1.0), inward)
    value, slope, curve = complex(side), 0j, 0j
    for a in range(len(basis)):
        row = basis[a]
        p0 = p1 = p2 = q0 = q1 = q2 = 0j
        for i in range(side):
            arm, p, q = i - side / 2, row[i] * outward[i], (row[i] * inward[i]).conjugate()
            p0, p1, p2 = p0 + p, p1 + arm * p, p2 + arm * arm * p
            q0, q1, q2 = q0 + q, q1 + arm * q, q2 + arm * arm * q
        value -= p0 * q0
        slope -= 1j * (p0 * q1 - p1 * q0)
        curve += p2 * q0 - 2 * p1 * q1 + p0 * q2
    return value, slope, curve


@kernel
def root_music(rows: Complexes, guesses: Floats) -> Floats:
    """The steps of the MUSIC polynomial's roots nearest to `guesses`; the other roots are never needed."""
    basis, side = orthonormalise(rows), rows.shape[1]
    steps = np.empty(guesses.size)
    for a in range(guesses.size):
        root = complex(guesses[a])
        for _ in range(20):
            # Roots come in close pairs mirrored in the unit circle, where a quadratic is a far better
            # model than Newton's line.
            value, slope, curve = null_spectrum(basis, root)
            radical = np.sqrt(slope * slope - 2 * value * curve)
            divisor = slope + radical if (slope * radical.conjugate()).real > 0 else slope - radical
            if not abs(2 * value) * side < 4 * abs(divisor):
                break
            move = -2 * value / divisor
            root += move
            if abs(move) * side < 1e-3:
                break
        steps[a] = root.real
        for b in range(guesses.size):  # two guesses must not end on the same root
            if b != a and 2 * abs(root.real - guesses[a]) > abs(guesses[b] - guesses[a]):
                steps[a] = guesses[a]
    return steps
