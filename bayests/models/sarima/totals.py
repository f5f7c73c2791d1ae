"""The ARIMA of the sums of m values, and the errors of the two routes to forecasting them.

With S(B) = 1 + B + ... + B^(m-1), and phi*(B^m) the polynomial whose roots are the m-th powers of
those of phi(B), the sums z = S(B) y obey

    phi*(B^m) (1 - B^m)^d z_t = S(B)^(d+1) [phi*(B^m) / phi(B)] theta(B) e_t.

Every m-th value of the right side is a moving average, found from its autocovariances. A seasonal
part carries over with the period s / m. Arrays here are (draw, coefficient), from the power 0.
"""

import functools

import numpy as np

from bayests._limits import SEASONS, check_horizon, check_size
from bayests._typing import Draws, Floats
from bayests.errors import InputError, check_count
from bayests.models.sarima.orders import Orders

_SAME = 1e-6  # between roots that cancel


def _product(a: Floats, b: Floats) -> Floats:
    out = np.zeros((max(len(a), len(b)), a.shape[1] + b.shape[1] - 1), np.result_type(a, b))
    for k in range(b.shape[1]):
        out[:, k : k + a.shape[1]] += a * b[:, k : k + 1]
    return out


def _polynomial(values: Draws, name: str, step: int = 1) -> Floats:
    given = values.get(name, np.empty((len(values["sigma"]), 0)))
    out = np.zeros((len(given), step * given.shape[1] + 1))
    out[:, 0], out[:, step or 1 :: step or 1] = 1, -given if "ar" in name else given
    return out


def _quotient(numerator: Floats, denominator: Floats, length: int) -> Floats:
    """Give the first terms of the power series."""
    out = np.zeros((len(numerator), length))
    out[:, : numerator.shape[1]] = numerator[:, :length]
    for k in range(length):
        reach = min(denominator.shape[1], length - k)
        out[:, k + 1 : k + reach] -= out[:, k : k + 1] * denominator[:, 1:reach]
    return out


def _invertible_factor(covariances: Floats) -> Floats:
    """Give the moving average, times its sd, that has these autocovariances: Wilson's iteration."""
    n, lags = covariances.shape[1], np.arange(covariances.shape[1])
    factor = np.eye(n)[0] * np.sqrt(covariances[:, :1])
    for _ in range(200):
        padded = np.hstack([factor, 0 * factor])
        later, earlier = padded[:, lags + lags[:, None]], padded[:, lags - lags[:, None]]
        gap = covariances[..., None] - later @ factor[..., None]
        if (np.abs(gap[..., 0]) <= 1e-14 * covariances[:, :1]).all():
            break
        factor = factor + np.linalg.solve(later + earlier, gap)[..., 0]
    return factor


def aggregate(orders: Orders, values: Draws, m: int) -> tuple[Orders, Draws]:
    """Give the orders and the parameters of the sums."""
    if orders.s % (m := check_size("m", m, SEASONS)):
        raise InputError(
            f"m = {m} does not divide the seasonal period {orders.s}, so the sums have no seasonal "
            "ARIMA of the same orders. Choose an m that does; forecast.aggregate takes any."
        )
    phi = _polynomial(values, "ar")
    # The product of phi(w B) over the other m-th roots of unity w is phi*(B^m) / phi(B).
    turns = (phi * np.exp(2j * np.pi * k / m * np.arange(orders.p + 1)) for k in range(1, m))
    rest = functools.reduce(_product, turns, np.ones((len(phi), 1))).real
    parts = [_polynomial(values, "ma"), *[np.ones((1, m))] * (orders.d + 1)]
    right = functools.reduce(_product, parts, rest)
    lags = range(0, right.shape[1], m)
    factor = _invertible_factor(
        np.column_stack([(right[:, k:] * right[:, : -k or None]).sum(1) for k in lags])
    )
    ar, ma = _product(phi, rest)[:, ::m], factor / factor[:, :1]

    out = {name: x for name, x in values.items() if name == "coefs" or name.startswith("seasonal")}
    p, d, _, P, D, Q, s = orders
    if s == m:  # The season lasts one step, and joins the rest.
        ar = _product(ar, _polynomial(values, "seasonal_ar"))
        ma = _product(ma, _polynomial(values, "seasonal_ma"))
        summed, out = (
            Orders(p + P, d + D, ma.shape[1] - 1),
            {k: out[k] for k in out if k == "coefs"},
        )
    else:
        summed = Orders(p, d, ma.shape[1] - 1, P, D, Q, s // m)
    constants = {k: values[k] * m ** (d + 1) for k in ("mean", "drift") if k in values}
    own = {"ar": -ar[:, 1:], "ma": ma[:, 1:], "sigma": values["sigma"] * factor[:, 0]}
    return summed, {name: x for name, x in (own | out | constants).items() if x.size}


def simplified(orders: Orders, values: Draws) -> tuple[Orders, Draws]:
    """Cancel the roots that one draw's AR and MA share, and drop last coefficients of zero."""
    ar, ma = (_polynomial(values, name)[0] for name in ("ar", "ma"))
    ar, ma = (x[: np.flatnonzero(np.abs(x) > 1e-12)[-1] + 1] for x in (ar, ma))
    ar_roots, ma_roots = list(np.roots(ar)), []
    for root in np.roots(ma):
        gaps = np.abs(np.array(ar_roots) - root)
        if gaps.min(initial=1) < _SAME * abs(root):
            ar_roots.pop(gaps.argmin())
        else:
            ma_roots.append(root)
    if len(ar_roots) < len(ar) - 1:
        ar, ma = (np.atleast_1d(np.poly(roots)).real for roots in (ar_roots, ma_roots))
    kept = values | {"ar": -ar[None, 1:], "ma": ma[None, 1:]}
    return orders._replace(p=len(ar) - 1, q=len(ma) - 1), {k: x for k, x in kept.items() if x.size}


def _responses(orders: Orders, values: Draws, length: int) -> Floats:
    """Give the response of the series to a shock of one sd."""
    ar, ma = (
        _product(_polynomial(values, kind), _polynomial(values, f"seasonal_{kind}", orders.s))
        for kind in ("ar", "ma")
    )
    return values["sigma"][:, None] * _quotient(ma, _product(ar, orders.differencing[None]), length)


def errors(orders: Orders, values: Draws, m: int, horizon: int) -> tuple[Floats, Floats]:
    """Give the mean squared errors (draw, horizon) of the fine route and of the coarse one."""
    horizon = check_count("horizon", horizon)
    check_horizon(check_size("m", m, SEASONS) * horizon, len(next(iter(values.values()))))
    coarse = _responses(*aggregate(orders, values, m), horizon)
    fine = _product(_responses(orders, values, m * horizon), np.ones((1, m)))[:, : m * horizon]
    return (fine**2).cumsum(axis=1)[:, m - 1 :: m], (coarse**2).cumsum(axis=1)
