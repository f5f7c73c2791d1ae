"""Type aliases shared by every layer."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Bools = NDArray[np.bool_]
type Rng = np.random.Generator

type Draws = dict[str, Floats]
"""Parameter values by name, fixed ones included. The first axis runs over the draws."""
