"""The steps of HSNLD that `recover` calls from Python."""

from doa_stream.compiled import kernel
from doa_stream.recovery.kernels.algebra import gram_into, power
from doa_stream.recovery.kernels.descent import Schedule, descend
from doa_stream.recovery.kernels.hankel import Hankel, multiply, orthonormalise, spectra_of
from doa_stream.recovery.kernels.rank import SPURIOUS, grow
from doa_stream.recovery.kernels.restart import hold_roots, restart
from doa_stream.recovery.kernels.screening import STANDS_OUT, relative_to_neighbours, screen


@kernel
def iterate(hankel: Hankel, schedule: Schedule) -> None:
    descend(hankel, schedule)


@kernel
def screened(hankel: Hankel, outliers: float, paper: bool) -> None:
    """Set `kept` by the size of the samples themselves."""
    hankel.signal.fill(0j)
    screen(hankel, outliers, 0.0, not paper, False)


@kernel
def subspace_iteration(hankel: Hankel, passes: int) -> None:
    """Turn the factor into an orthonormal basis U of the leading subspace of `hankel(signal)`.

    Leaves the matrix within that subspace, `conj(U) @ hankel(signal) @ U.conj().T`, in `cross`.
    """
    for passes_left in range(passes, -1, -1):
        for t in range(hankel.signal.size):
            hankel.linear[t] = hankel.signal[t]
        spectra_of(hankel, hankel.factor, hankel.spectra)
        multiply(hankel, hankel.linear)
        if passes_left:
            orthonormalise(hankel.products, hankel.rank, hankel.factor)
    gram_into(hankel.factor, hankel.products, hankel.rank, hankel.own)
    for a in range(hankel.rank):
        for b in range(hankel.rank):
            hankel.cross[a, b] = hankel.own[b, a].conjugate()


@kernel
def refit(hankel: Hankel, growth: float, robust: bool) -> None:
    """Build the factor from `roots`, held to this `growth`."""
    hold_roots(hankel, growth)
    restart(hankel, robust, hankel.rank)


@kernel
def raise_rank(hankel: Hankel, most: int, robust: bool) -> bool:
    return grow(hankel, most, SPURIOUS, robust)


@kernel
def standing_out(hankel: Hankel, least: float) -> None:
    """Set `scores` to 1 for the dropped samples whose squared residual stands out and is over `least`."""
    scores = hankel.scores[: hankel.count]
    for i in range(scores.size):
        scores[i] = hankel.weights[i] = power(hankel.signal[hankel.indices[i]] - hankel.values[i])
    relative_to_neighbours(scores, hankel.scratch)
    for i in range(scores.size):
        scores[i] = not hankel.kept[i] and scores[i] > STANDS_OUT and hankel.weights[i] > least
