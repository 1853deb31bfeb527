from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hankel

from benchmarks import baselines, scenes
from benchmarks.scenes import hankel_error
from doa_stream import InputError, recover
from doa_stream.recovery.spectral import incoherence_bound, truncated_svd


def spoilt(seed, n, rank=3, kappa=5, observed=0.6):
    rng = np.random.default_rng(seed)
    clean = scenes.tones(rng, n, rank, kappa)
    return (*scenes.spoil(rng, clean, observed, 0.1), clean)


def square(signal):
    side = len(signal) // 2 + 1
    padded = np.append(signal, 0)[: 2 * side - 1]
    return hankel(padded[:side], padded[side - 1 :])


def test_the_numpy_oracle_takes_the_step_of_the_dense_formula():
    samples, _, _ = spoilt(0, 30)
    problem = baselines.Problem(samples, 3, 0.1)
    rows = problem.start()
    left, right = rows[0].T, rows[1].conj().T
    index = np.add.outer(np.arange(15), np.arange(16))
    matrix = left @ right.conj().T
    means = np.array([matrix[index == t].mean() for t in range(30)])
    misfit = np.where(np.isnan(samples), 0, means - samples)
    misfit[np.argsort(-np.abs(misfit) * np.sqrt(np.bincount(index.ravel())))[:3]] = 0
    gradient = misfit[index] / 0.6 + matrix - means[index]
    expected = left - 0.5 * gradient @ right @ np.linalg.inv(right.conj().T @ right)
    np.testing.assert_allclose(
        list(islice(baselines.hsnld(problem, rows), 2))[1].left.T, expected, atol=1e-10
    )


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize("n", [63, 64, 101, 202])
def test_the_paper_recipe_follows_the_oracle_step_for_step(n, project):
    samples, _, _ = spoilt(n, n)
    left, right = recover(samples, 3, 0.1, recipe="paper", max_iterations=0).factors
    left = left.copy()
    left[5] *= 12  # a coherent row, for the projection to cut
    right = left.conj()
    problem = baselines.Problem(np.append(samples, np.nan)[: 2 * len(left) - 1], 3, 0.1)
    bound = incoherence_bound(left.T) / 4 if project else None
    expected = list(islice(baselines.hsnld(problem, (left.T, right.conj().T), bound=bound), 7))[6].signal[:n]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "doa_stream.recovery.hsnld.incoherence_bound", lambda factor: incoherence_bound(factor) / 4
        )
        found = recover(
            samples, 3, 0.1, start=(left, right), recipe="paper", project=project, max_iterations=6
        )
    assert hankel_error(found.signal, expected) < (1e-3 if project else 1e-7)


@pytest.mark.parametrize("n", [40, 41, 58])
def test_the_truncated_svd_matches_the_dense_one(n):
    signal = np.nan_to_num(spoilt(n, n, observed=1)[2])
    basis, singular = truncated_svd(signal, 3, 40)
    u, s, vh = np.linalg.svd(square(signal))
    np.testing.assert_allclose(singular, s[:3], rtol=1e-8)
    np.testing.assert_allclose(basis.T * singular @ basis, u[:, :3] * s[:3] @ vh[:3], atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outlier_rate": 0.1},
        {"outlier_rate": 0.1, "project": True},
        {"outlier_rate": 0.1, "recipe": "paper", "project": True},
        {"threads": 2},
    ],
)
@pytest.mark.parametrize("n", [255, 256, 334])
def test_signal_outliers_and_factors_are_recovered(n, options):
    samples, good, clean = spoilt(n, n, kappa=20)
    result = recover(samples, 3, **options)
    assert result.converged
    assert hankel_error(result.signal, clean) < 1e-5
    assert result.outliers.tolist() == np.flatnonzero(~good & ~np.isnan(samples)).tolist()
    left, right = result.factors
    np.testing.assert_allclose((left @ right.conj().T)[:-1], square(clean)[:-1], atol=1e-3)


@given(st.integers(0, 10**6), st.integers(60, 200), st.integers(-150, 150))
def test_one_tone_is_recovered_at_any_length_and_scale(seed, n, exponent):
    samples, _, clean = spoilt(seed, n, rank=1, observed=0.8)
    assert hankel_error(recover(samples * 10.0**exponent, 1, 0.1).signal / 10.0**exponent, clean) < 1e-4


def test_a_start_from_earlier_factors_has_nothing_left_to_do():
    draw = scenes.standard_stream(np.random.default_rng(0), 1)[0]
    cold = recover(draw.samples, 3, 0.1)
    left, right = cold.factors
    warm = recover(draw.samples, 3, 0.1, start=(2j * left, 0.5j * right))
    assert cold.converged and warm.converged
    assert warm.iterations <= 2 < cold.iterations
    assert hankel_error(warm.signal, draw.clean) < 0.03


def test_the_papers_scene_by_the_papers_recipe_takes_at_most_80_iterations():
    rng, errors = np.random.default_rng(0), []
    for _ in range(60):
        draw = scenes.paper_frame(rng)
        runs = (
            recover(draw.samples, 3, 0.1, recipe="paper", tolerance=0, max_iterations=k) for k in (80, 300)
        )
        errors.append([hankel_error(run.signal, draw.clean) for run in runs])
    early, late = (np.array(errors) <= 1e-5).sum(axis=0)
    assert late >= 42
    assert early > late / 2


def test_the_fast_recipe_recovers_the_papers_scene_in_fewer():
    rng = np.random.default_rng(1)
    runs = [(recover(d.samples, 3, 0.1), d.clean) for d in (scenes.paper_frame(rng) for _ in range(20))]
    assert sum(hankel_error(result.signal, clean) <= 1e-5 for result, clean in runs) >= 16
    assert np.median([result.iterations for result, _ in runs]) <= 40


def test_the_loud_start_of_a_decaying_signal_is_not_taken_for_outliers(measured):
    clean = np.load(measured / "nmr_fid.npy")[:4096]
    samples, _ = scenes.spoil(np.random.default_rng(0), clean, 0.3, 0.1)
    assert hankel_error(recover(samples, 40, 0.1).signal, clean) < 0.16


def test_infinite_huge_and_masked_samples_do_no_harm():
    samples, good, clean = spoilt(1, 128)
    first, second, third = np.flatnonzero(good)[:3]
    samples[[first, second, third]] = np.inf, 1e300, 99
    result = recover(np.ma.masked_array(samples, np.arange(128) == third), 3)
    assert hankel_error(result.signal, clean) < 1e-4
    assert {first, second, third} & set(result.outliers) == {first, second}


@pytest.mark.parametrize("recipe", ["fast", "paper"])
@pytest.mark.parametrize("signal", [np.zeros(32), np.ones(33), np.cos(np.arange(40))])
def test_a_rank_higher_than_the_signals_is_harmless(signal, recipe):
    np.testing.assert_allclose(recover(signal, 4, 0, recipe=recipe).signal, signal, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((np.ones((4, 4)), 1), {}, "one-dimensional"),
        ((["a"] * 9, 1), {}, "complex numbers"),
        ((np.ones(9), 5), {}, "rank"),
        ((np.full(9, np.nan), 1), {}, "observed"),
        ((np.ones(9), 1, 10), {}, "outlier_rate"),
        ((np.ones(9), 1), {"recipe": "quick"}, "recipe"),
        ((np.ones(9), 1), {"start": (np.ones((4, 1)),) * 2}, "start"),
    ],
)
def test_bad_input_names_the_cause(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        recover(*arguments, **options)


@pytest.mark.parametrize("solver", [baselines.hsnld, baselines.hsgd, baselines.sap, baselines.robust_emac])
def test_every_rival_solves_an_easy_problem(solver):
    samples, _, clean = spoilt(0, 125, kappa=2)
    assert hankel_error(baselines.run(solver(baselines.Problem(samples, 3, 0.1)))[0].signal, clean) < 1e-3


@pytest.mark.parametrize(("distance", "rank"), [(np.inf, 3), (32_000, 6), (3200, 12)])
def test_three_iterations_from_the_last_frame_match_a_cold_run_though_every_phase_is_new(distance, rank):
    rng, errors, last = np.random.default_rng(0), [], None
    for k in range(10):
        angles = scenes.STANDARD_ANGLES + 0.02 * k
        draw = scenes.draw_waves(rng, scenes.wavefronts(0.5 * np.arange(256), angles, distance), angles, 30)
        cold = recover(draw.samples, rank)
        last = recover(draw.samples, start=last.factors, max_iterations=3) if last else cold
        errors.append([hankel_error(result.signal, draw.clean) for result in (last, cold)])
    warm, cold = np.median(errors[1:], axis=0)
    assert warm <= 1.15 * cold


@pytest.mark.parametrize("decay", [0, 3])
def test_with_no_rank_given_one_is_chosen(decay):
    rng, right = np.random.default_rng(0), 0
    for rank in (1, 2, 3, 4, 5) * 4:
        clean = scenes.tones(rng, 200, rank, 5, decay)
        result = recover(scenes.spoil(rng, clean, 0.6, 0.1)[0])
        assert hankel_error(result.signal, clean) < 1e-4
        right += result.factors[0].shape[1] == rank
    assert right >= 16
    assert not recover(np.zeros(9)).signal.any()
