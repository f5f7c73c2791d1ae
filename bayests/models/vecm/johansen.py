"""Johansen's statistics, with the 5% critical values of MacKinnon, Haug and Michelis (1999)."""

import numpy as np
import pandas as pd

from bayests._typing import Floats
from bayests.models.vecm.design import Rows

# By constant and trend: those of the trace for 1 to 12 unit roots, and then those of the largest.
_CRITICAL: dict[tuple[bool | str, bool | str], str] = {
    (False, False): """
        4.1296 12.3212 24.2761 40.1749 60.0627 83.9383
        111.7797 143.6691 179.5199 219.4051 263.2603 311.1288
        4.1296 11.2246 17.7961 24.1592 30.4428 36.6301
        42.7679 48.8795 54.9629 61.0404 67.0756 73.0946
    """,
    ("restricted", False): """
        9.1645 20.2618 35.1928 54.079 76.9728 103.847
        134.678 169.599 208.437 251.265 298.159 348.978
        9.1645 15.8921 22.2996 28.5881 34.8059 40.9568
        47.079 53.1878 59.24 65.3002 71.3354 77.3818
    """,
    (True, False): """
        3.8415 15.4943 29.7961 47.8545 69.8189 95.7542
        125.6185 159.529 197.3772 239.2468 285.1402 334.9795
        3.8415 14.2639 21.1314 27.5858 33.8777 40.0763
        46.2299 52.3622 58.4332 64.504 70.5392 76.5734
    """,
    (True, "restricted"): """
        12.518 25.8721 42.9153 63.8761 88.8038 117.708
        150.559 187.47 228.298 273.189 322.069 374.908
        12.518 19.387 25.8232 32.1183 38.331 44.4972
        50.5999 56.7052 62.7521 68.8121 74.8375 80.8703
    """,
    (True, True): """
        3.8415 18.3985 35.0116 55.2459 79.3422 107.3429
        139.278 175.1584 215.1268 259.0267 306.8988 358.719
        3.8415 17.1481 24.2522 30.8151 37.1646 43.4183
        49.5875 55.7302 61.8051 67.904 73.9355 79.9878
    """,
}


def critical_values(constant: bool | str, trend: bool | str) -> Floats:
    """Give them as (statistic, unit roots - 1)."""
    return np.array(_CRITICAL[constant, trend].split(), float).reshape(2, -1)


def statistics(rows: Rows, constant: bool | str, trend: bool | str) -> pd.DataFrame:
    """Give them against each rank below the full one."""
    levels, *rest = rows.columns.values()
    k, (T, n) = sum(block.shape[1] for block in rest), rows.changes.shape
    bases = [np.linalg.qr(np.hstack([*rest, x]))[0][:, k:] for x in (rows.changes, levels)]
    roots = np.linalg.svd(bases[0].T @ bases[1], compute_uv=False) ** 2
    each = -T * np.log1p(-roots)
    limits = np.pad(critical_values(constant, trend), [(0, 0), (0, n)], constant_values=np.nan)
    columns = {"eigenvalue": roots, "trace": each[::-1].cumsum()[::-1], "max_eigenvalue": each}
    trace, largest = limits[:, n - 1 :: -1]
    return pd.DataFrame(columns | {"trace_95": trace, "max_eigenvalue_95": largest})
