import numpy as np

from rbfit.fitting.problem.noise.slow import _by_scale


def test_products_by_scale_are_those_of_haars_wavelets_over_the_present_values():
    random = np.random.default_rng(0)
    present = random.random((2, 21)) < 0.7
    rows = random.normal(size=(3, 2, 21)) * present
    products, counts = np.zeros((6, 3, 3)), np.zeros(6)
    for column, there in enumerate(present):
        wavelets = [(5, there * 1.0)]
        for scale in range(5):
            half = np.arange(21) >> scale
            for pair in range(half.max() // 2 + 1):
                early, late = there & (half == 2 * pair), there & (half == 2 * pair + 1)
                if early.any() and late.any():
                    wavelets.append((scale, early / early.sum() - late / late.sum()))
        for scale, wavelet in wavelets:
            coefficients = rows[:, column] @ wavelet / np.linalg.norm(wavelet)
            products[scale] += np.outer(coefficients, coefficients)
            counts[scale] += 1
    found = _by_scale(rows, present, 5)
    np.testing.assert_allclose(found[0], products, atol=1e-12)
    np.testing.assert_array_equal(found[1], counts)
