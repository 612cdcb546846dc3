import numpy as np
import pytest

from tmf.classical import sinkhorn


def test_known_factors_are_recovered():
    random = np.random.default_rng(0)
    T = random.random((5, 5))
    T += T.T
    M = random.random((5, 1)) * T * random.random(5) * 1e5
    np.testing.assert_allclose(sinkhorn.scale(M, T.sum(0)), T, rtol=1e-10)


def test_a_nearly_diagonal_matrix_converges():
    T = np.diag([140.0, 27, 27, 140]) + 1e-4 * np.roll(np.eye(4), 1, 0)
    M = np.array([[1], [3], [0.2], [7]]) * T
    np.testing.assert_allclose(sinkhorn.scale(M, T.sum(0)), T, rtol=1e-6)


@pytest.mark.parametrize(
    ("M", "N", "T"),
    [
        ([[0, 9], [9, 0]], [27, 26], [[1, 26], [26, 0]]),
        ([[0, 9], [9, 0]], [27, 27], [[0, 27], [27, 0]]),
        ([[5, 0], [4, 9]], [3, 2], [[3, 0], [0, 2]]),
        ([[0, 9, 9], [5, 0, 0], [4, 0, 0]], [10, 1, 2], [[7, 1, 2], [1, 0, 0], [2, 0, 0]]),
        ([[1, 1, 1], [1, 1, 1], [1, 1, 1]], [2, 0, 2], [[1, 0, 1], [0, 0, 0], [1, 0, 1]]),
        ([[0, 0], [0, 0]], [3, 2], [[3, 0], [0, 2]]),
        ([[1, 2], [3, 4]], [0, 0], [[0, 0], [0, 0]]),
    ],
)
def test_what_the_zeros_cannot_carry_reflects(M, N, T):
    result = sinkhorn.scale(M, N)
    np.testing.assert_allclose(result, T, atol=1e-9)
    np.testing.assert_array_equal(result == 0, np.equal(T, 0))


@pytest.mark.parametrize("leads", [2, 3, 4, 8, 20])
def test_sparse_matrices_meet_the_sum_rules(leads):
    random = np.random.default_rng(leads)
    M = np.floor(10 ** random.uniform(0, 5, (300, leads, leads))) * (random.random((300, leads, leads)) < 2 / leads)
    N = np.floor(10 ** random.uniform(-0.3, 2.5, (300, leads)))
    T = sinkhorn.scale(M, N)
    np.testing.assert_allclose([T.sum(1), T.sum(2)], [N, N], atol=1e-8)
    assert (T[(M == 0) & ~np.eye(leads, dtype=bool)] == 0).all()


def test_a_stalled_or_missing_matrix_is_nan_and_the_others_survive(monkeypatch):
    monkeypatch.setattr(sinkhorn, "ITERATIONS", 2)
    T = sinkhorn.scale([[[1, 1], [1, 1]], [[5, 0], [4, 9]], np.full((2, 2), np.nan)], [2, 2])
    np.testing.assert_allclose(T[0], 1)
    assert np.isnan(T[1:]).all()
