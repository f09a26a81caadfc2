"""The chain against the same Gaussian model written out as one dense matrix."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from rbfit.fitting.links.chain import Chain, marginal, smoothed
from rbfit.fitting.links.evidence import likeliest_sizes, variances


def random_chain(count, size=3, residuals=4, seed=0):
    """With an exact link and a state that no noise reaches."""
    random = np.random.default_rng(seed)
    carry, shake = random.normal(0, 0.5, (2, count, size, size))
    carry[:, -1, :-1], shake[:, -1], shake[:, :, -1], shake[count // 2] = 0.0, 0.0, 0.0, 0.0
    return Chain(carry, shake, random.normal(size=(count, residuals, size))), random.normal(size=(count, residuals, 3))


def dense(chain):
    """From all links' noises to all states."""
    count, size = chain.carry.shape[:2]
    links = np.eye(count * size)
    for k in range(1, count):
        links[k * size : (k + 1) * size, (k - 1) * size : k * size] = -chain.carry[k]
    return np.linalg.solve(links, block_diag(*chain.shake))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 16, 21])
@pytest.mark.parametrize("residuals", [2, 5])
def test_it_is_generalised_least_squares(count, residuals):
    chain, rows = random_chain(count, residuals=residuals)
    states, flat = dense(chain), rows.reshape(-1, 3)
    effect = block_diag(*chain.seen) @ states
    covariance = np.eye(len(flat)) + effect @ effect.T
    normal, volume = marginal(chain, rows)
    np.testing.assert_allclose(normal, flat.T @ np.linalg.solve(covariance, flat), atol=1e-10)
    assert volume == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-10)
    noises, found = -effect.T @ np.linalg.solve(covariance, flat), smoothed(chain, rows)
    np.testing.assert_allclose(found.noises.reshape(-1, 3), noises, atol=1e-10)
    np.testing.assert_allclose(found.states.reshape(-1, 3), states @ noises, atol=1e-10)


def test_the_pull_on_a_link_is_that_of_one_more_unknown():
    chain, rows = random_chain(9)
    kicked = chain._replace(shake=np.zeros_like(chain.shake))
    kicked.shake[4] = np.eye(3)
    columns = (block_diag(*chain.seen) @ dense(kicked))[:, 12:15].reshape(9, -1, 3)
    normal, found = marginal(chain, np.dstack([columns, rows]))[0], smoothed(chain, rows, also=[2])
    np.testing.assert_allclose(np.hstack([found.stiffness[4], found.pull[4]]), normal[:3], atol=1e-10)


def test_links_that_are_far_looser_than_the_samples_keep_their_digits():
    rows = np.random.default_rng(0).normal(size=(50, 2, 2)) * [[1e9], [1.0]]
    chain = Chain(np.ones((50, 1, 1)), np.full((50, 1, 1), 1e3), np.tile([[1e9], [0.0]], (50, 1, 1)))
    steps = np.diff(rows[:, 0] / 1e12, axis=0, prepend=0.0)
    np.testing.assert_allclose(marginal(chain, rows)[0], rows[:, 1].T @ rows[:, 1] + steps.T @ steps, rtol=1e-5)


@pytest.mark.parametrize(("walk", "jitter"), [(0.0, 0.0), (2.0, 0.0), (0.0, 5.0), (1.0, 4.0)])
def test_the_evidence_finds_the_noises_that_are_there(walk, jitter):
    random = np.random.default_rng(1)
    series = np.cumsum(random.normal(0, walk, 400)) + random.normal(0, jitter, 400) + random.normal(size=400)

    def evidence(sizes):
        links = (np.tile(np.diag(entries), (400, 1, 1)) for entries in ([1.0, 0.0], list(sizes.values())))
        normal, volume = marginal(Chain(*links, np.ones((400, 1, 2))), series[:, None, None])
        return -(normal[0, 0] + volume) / 2

    found = likeliest_sizes(evidence, {"walk": (0.02, 100.0), "jitter": (0.2, 100.0)}, {})
    assert list(found.values()) == pytest.approx([walk, jitter], rel=0.6)


def test_noise_levels_are_pooled_unless_they_differ():
    random, freedom = np.random.default_rng(0), np.full(60, 100.0)
    assert np.ptp(variances(random.chisquare(freedom), freedom)[1]) == 0
    levels = np.exp(random.normal(size=60))
    np.testing.assert_allclose(variances(levels * random.chisquare(freedom), freedom)[1], levels, rtol=0.5)
