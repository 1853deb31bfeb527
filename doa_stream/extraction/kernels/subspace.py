"""ESPRIT and root-MUSIC from the rows of a Hankel factor, in time linear in their length."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.extraction.kernels.eigen import eigenvalues
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import TINY, dot, fill_wave, polar, power
from doa_stream.recovery.kernels.hankel import Hankel, orthonormalise

ROOT_TOLERANCE = 1e-3
"""Radians of phase over the subspace's length. The last step was of this size, and the next is its cube."""
FURTHEST_MOVE = 4.0
"""In the same unit, under a beamwidth: a longer step is on its way to another root."""


@in_place
def esprit(hankel: Hankel) -> None:
    """Set `roots` to the eigenvalues of the least-squares shift between the subspace's two ends.

    Leaves an orthonormal basis of the subspace in `scaled`.
    """
    rank, end, basis, shift = hankel.rank, hankel.side - 1, hankel.scaled, hankel.cross
    orthonormalise(hankel.factor, rank, basis)
    spare = 1.0
    for a in range(rank):
        spare -= power(basis[a, end])
    for b in range(rank):
        # Without its last entry the basis is orthonormal up to rank one, which Sherman-Morrison undoes.
        along = 0j
        for a in range(rank):
            shift[a, b] = dot(basis[b, 1:], basis[a])
            along += basis[a, end] * shift[a, b]
        for a in range(rank):
            shift[a, b] += basis[a, end].conjugate() * along * (1 / max(spare, 1e-12))
    eigenvalues(shift, rank, hankel.roots)
    hankel.effort += rank * rank * (6 * hankel.side + 80 * rank)


@in_place
def root_move(hankel: Hankel, step: complex) -> complex:
    """The move from the complex phase `step` to the nearest root of the MUSIC polynomial's local quadratic.

    Roots come in close pairs mirrored in the unit circle, where that is a far better model than a line.
    """
    side = hankel.side
    outward, inward = hankel.linear[:side], hankel.quadratic[:side]
    fill_wave(polar(np.exp(step.imag), -step.real), 1 + 0j, outward)
    fill_wave(polar(np.exp(-step.imag), -step.real), 1 + 0j, inward)
    value, slope, curve = complex(side), 0j, 0j
    for a in range(hankel.rank):
        row = hankel.scaled[a]
        p0 = p1 = p2 = q0 = q1 = q2 = 0j
        for i in range(side):
            arm, p, q = i - side / 2, row[i] * outward[i], (row[i] * inward[i]).conjugate()
            p0, p1, p2 = p0 + p, p1 + arm * p, p2 + arm * arm * p
            q0, q1, q2 = q0 + q, q1 + arm * q, q2 + arm * arm * q
        value -= p0 * q0
        slope -= 1j * (p0 * q1 - p1 * q0)
        curve += p2 * q0 - 2 * p1 * q1 + p0 * q2
    hankel.effort += 8 * hankel.rank * side
    radical = np.sqrt(slope * slope - 2 * value * curve)
    divisor = slope + radical if (slope * radical.conjugate()).real > 0 else slope - radical
    return complex(-2 * value * divisor.conjugate() * (1 / (power(divisor) + TINY * TINY)))


@in_place
def extract(hankel: Hankel, music: bool, steps: Floats) -> None:
    """The phase step of each root, by ESPRIT or else by root-MUSIC, which polishes just those roots."""
    esprit(hankel)
    for a in range(hankel.rank):
        steps[a] = np.arctan2(hankel.roots[a].imag, hankel.roots[a].real)
        step = complex(steps[a])
        for _ in range(20 if music else 0):
            move = root_move(hankel, step)
            size = np.sqrt(power(move)) * hankel.side
            step += move if size < FURTHEST_MOVE else 0j
            if not ROOT_TOLERANCE < size < FURTHEST_MOVE:
                break
        own = True
        for b in range(hankel.rank if music else 0):  # two starts must not end on the same root
            own &= b == a or 4 * (step.real - steps[a]) ** 2 < power(hankel.roots[b] - hankel.roots[a])
        steps[a] = step.real if own else steps[a]
