"""HSNLD and its rivals in plain NumPy. The tests use `hsnld` as their oracle.

Each solver is a generator of `Iterate`s that never ends; `run` applies a stopping rule. Signals are held
unweighted (the paper's W z), so the paper's norms appear as sums weighted by `lengths`.
"""

from collections import namedtuple
from itertools import count

import numpy as np
from scipy import fft
from scipy.linalg import hankel
from scipy.sparse.linalg import LinearOperator, svds

Iterate = namedtuple("Iterate", "signal left residual")


class Problem:
    """Observed samples, and FFT products with their n1 x n2 Hankel matrix."""

    def __init__(self, samples, rank, outlier_rate):
        self.n, self.rank = len(samples), rank
        self.n1 = (self.n + 1) // 2
        self.n2 = self.n + 1 - self.n1
        self.size = fft.next_fast_len(self.n)
        ramp = np.arange(1, self.n + 1)
        self.lengths = np.minimum(np.minimum(ramp, ramp[::-1]), self.n1)
        self.seen = np.flatnonzero(~np.isnan(samples))
        self.values = samples[self.seen]
        self.weights = np.sqrt(self.lengths[self.seen])
        self.p = len(self.seen) / self.n
        self.outliers = outlier_rate * len(self.seen)

    def fft(self, x):
        return fft.fft(x, self.size)

    def signal(self, left_spectra, right_spectra):
        """The antidiagonal means of L R^H, from the transforms of the rows L^T and R^H."""
        return fft.ifft((left_spectra * right_spectra).sum(axis=0))[: self.n] / self.lengths

    def correlate(self, spectrum, spectra, length):
        """The rows of H(x) conj(V), from the transforms of x and of V's columns."""
        return fft.ifft(spectrum * spectra.conj())[..., :length]

    def svd(self, x, rank):
        if self.n < 160:  # a dense SVD is the faster one here
            u, s, vh = np.linalg.svd(hankel(x[: self.n1], x[self.n1 - 1 :]), full_matrices=False)
            return u.T[:rank], s[:rank], vh[:rank]
        spectrum = self.fft(x)
        operator = LinearOperator(
            (self.n1, self.n2),
            matvec=lambda v: self.correlate(spectrum, self.fft(v.ravel().conj()), self.n1),
            rmatvec=lambda u: self.correlate(spectrum, self.fft(u.ravel()), self.n2).conj(),
            dtype=complex,
        )
        u, s, vh = svds(operator, rank, tol=1e-3, v0=np.random.default_rng(0).normal(size=self.n1) + 0j)
        order = np.argsort(-s)
        return u.T[order], s[order], vh[order]

    def start(self):
        """The spectral initialisation, as the rows of L^T and R^H."""
        x = np.zeros(self.n, complex)
        x[self.seen] = self.values * ~largest(self.values, self.outliers) / self.p
        u, s, vh = self.svd(x, self.rank)
        return u * np.sqrt(s)[:, None], vh * np.sqrt(s)[:, None]

    def step_target(self, x, dropped):
        """x - Pi(x + s - f) / p, and the relative residual on the samples kept."""
        error = (x[self.seen] - self.values) * ~dropped
        target = x.copy()
        target[self.seen] -= error / self.p
        total = np.linalg.norm(self.weights * self.values * ~dropped)
        return target, np.linalg.norm(self.weights * error) / total

    def gradient_parts(self, left, right, k):
        """What HSNLD and HSGD share: the iterate, and H(target) times each factor."""
        left_spectra, right_spectra = self.fft(left), self.fft(right)
        x = self.signal(left_spectra, right_spectra)
        gamma = 1.05 + 0.45 * 0.95**k
        dropped = largest(self.weights * (x[self.seen] - self.values), gamma * self.outliers)
        target, residual = self.step_target(x, dropped)
        spectrum = self.fft(target)
        return (
            Iterate(x, left, residual),
            self.correlate(spectrum, right_spectra, self.n1),
            self.correlate(spectrum, left_spectra, self.n2),
        )


def largest(values, how_many):
    """The support of the sparsification operator Gamma."""
    mask = np.zeros(len(values), bool)
    if how_many := min(int(how_many + 0.5), len(values) - 1):
        mask[np.argpartition(np.abs(values), -how_many)[-how_many:]] = True
    return mask


def hsnld(problem, start=None, eta=0.5, bound=None):
    """Cai, Huang, Lu and You, Algorithm 1."""
    left, right = start or problem.start()
    for k in count():
        if bound:
            left, right = shrink(left, right, bound), shrink(right, left, bound)
        iterate, for_left, for_right = problem.gradient_parts(left, right, k)
        yield iterate
        left, right = (
            (1 - eta) * left + eta * np.linalg.inv(right.conj() @ right.T) @ for_left,
            (1 - eta) * right + eta * np.linalg.inv(left.conj() @ left.T) @ for_right,
        )


def shrink(factor, other, bound):
    """The incoherence projection of one factor."""
    norms = np.sqrt(np.sum(factor * (other @ other.conj().T @ factor.conj()), axis=0).real)
    return factor * np.minimum(1, bound / norms)


def hsgd(problem, eta=0.5, balance=1 / 16):
    """Cai, Cai and You's structured gradient descent: no preconditioner, and a term that balances L and R."""
    left, right = problem.start()
    step = eta / np.linalg.norm(left[0]) ** 2
    for k in count():
        iterate, for_left, for_right = problem.gradient_parts(left, right, k)
        yield iterate
        left_gram, right_gram = left.conj() @ left.T, right.conj() @ right.T
        gap = balance * (left_gram.conj() - right_gram)
        left, right = (
            left - step * ((right_gram + gap) @ left - for_left),
            right - step * ((left_gram - gap.conj()) @ right - for_right),
        )


def sap(problem, eta=3.0):
    """Zhang and Wang's structured alternating projections: a truncated SVD a step, the rank raised in stages.

    Outliers are residuals over a threshold that halves each step towards the next singular value.
    """
    x = np.zeros(problem.n, complex)
    scale = eta / np.sqrt(problem.n1 * problem.n2)
    threshold = np.abs(problem.values)[~largest(problem.values, problem.outliers)].max()
    for rank in range(1, problem.rank + 1):
        for t in count():
            error = x[problem.seen] - problem.values
            dropped = (np.abs(error) > threshold) & largest(error, 1.5 * problem.outliers)
            target, residual = problem.step_target(x, dropped)
            u, s, vh = problem.svd(target, rank + 1)
            yield Iterate(x, u[:rank], residual)
            x = problem.signal(problem.fft(u[:rank] * s[:rank, None]), problem.fft(vh[:rank]))
            threshold = scale * (s[rank] + 0.5**t * s[rank - 1])
            if rank < problem.rank and 0.5**t * s[rank - 1] < s[rank]:
                break


def robust_emac(problem):
    """Chen and Chi's convex program, min |H(x)|_* + lambda |H(s)|_1, by ADMM on the dense matrix."""
    index = np.add.outer(np.arange(problem.n1), np.arange(problem.n2))
    weight = 1 / np.sqrt(
        len(problem.seen)
    )  # their 1 / sqrt(m log n) calls every sample an outlier at this size
    x = np.zeros(problem.n, complex)
    dual = np.zeros(index.shape, complex)
    rho = 1 / (np.median(np.abs(problem.values)) * problem.n1)
    while True:
        u, s, vh = np.linalg.svd(x[index] - dual / rho, full_matrices=False)
        low_rank = (u * np.maximum(s - 1 / rho, 0)) @ vh
        sums = (low_rank + dual / rho).ravel()
        x = (
            np.bincount(index.ravel(), sums.real) + 1j * np.bincount(index.ravel(), sums.imag)
        ) / problem.lengths
        error = x[problem.seen] - problem.values
        x[problem.seen] = problem.values + error * np.maximum(1 - weight / rho / (np.abs(error) + 1e-300), 0)
        gap = low_rank - x[index]
        dual += rho * gap
        rho *= 1.05
        yield Iterate(x, u.T[: problem.rank], np.linalg.norm(gap) / (np.linalg.norm(x[index]) + 1e-300) or 1)


def run(solver, limit=1000, tolerance=1e-5, stall=None, error=None):
    """Stop at `tolerance` in the residual (or in `error(signal)`), or when it gains less than `stall`."""
    previous = np.inf
    with np.errstate(all="ignore"):
        for k, iterate in enumerate(solver):
            measure = error(iterate.signal) if error else iterate.residual
            stalled = stall is not None and measure > (1 - stall) * previous
            if measure <= tolerance or stalled or k >= limit or not measure < 1e6:
                return iterate, k
            previous = measure


def esprit(left):
    """Phase steps from the rows of a left factor."""
    rotation = np.linalg.lstsq(left[:, :-1].T, left[:, 1:].T)[0]
    return np.angle(np.linalg.eigvals(rotation))
