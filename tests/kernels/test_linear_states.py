import numpy as np

from bayests.kernels import linear_states
from tests.support import assert_gradient

T, N = 6, 4
G_AT = np.array([[0, 0, 1, 2, 1, 0, 3], [0, 1, 1, 1, 3, 2, 3]], float)
PRECISION, SIZES = np.array([0.0, 1, 1]), np.array([T, 3.0])


def test_the_gradients_are_those_of_finite_differences(rng):
    G, B, A = (rng.normal(size=shape) for shape in [(T, 7), (5, N), (T, N)])
    arguments = [G, B, G_AT, PRECISION, A]
    gains = linear_states.gains(*arguments)
    walk = [rng.normal(size=len(gains)), gains, G, B, rng.normal(size=N), G_AT, SIZES]
    for function, pullback, given in [
        (linear_states.gains, linear_states.gains_pullback, arguments),
        (linear_states.path, linear_states.path_pullback, walk),
    ]:
        weights = rng.normal(size=function(*given).shape)
        for i, gradient in enumerate(pullback(*given, weights)):

            def total(x, i=i, function=function, given=given, weights=weights):
                return (function(*given[:i], x, *given[i + 1 :]) * weights).sum()

            assert_gradient(total, given[i], gradient)
