import gc
import weakref

import numpy as np
import pytest

from bayests.kernels.closures import bind, call
from bayests.kernels.compiler import kernel


@kernel
def through(closure):
    return call(closure)


@kernel
def weighted(x, pair):
    if x[0] < 0:
        raise ValueError("negative")
    return x[0] * pair[0] + pair[1][1]


@kernel
def fill(x, rng):
    x[0] = rng.random()


def test_one_caller_serves_any_arguments_and_sees_later_writes():
    x = np.array([2.0])
    first, second = bind(weighted, x, (3, np.arange(2.0))), bind(fill, x, np.random.default_rng(5))
    assert through(first) == 7
    assert through(second) == 0
    assert through(first) == 3 * np.random.default_rng(5).random() + 1
    assert len(through.signatures) == 1


def test_a_closure_keeps_its_arguments_just_as_long_as_it_lives():
    x = np.array([2.0])
    closure, alive = bind(weighted, x, (3, np.arange(2.0))), weakref.ref(x)
    del x
    gc.collect()
    assert through(closure) == 7
    del closure
    gc.collect()
    assert alive() is None


def test_an_error_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        through(bind(weighted, np.array([-1.0]), (3, np.arange(2.0))))
