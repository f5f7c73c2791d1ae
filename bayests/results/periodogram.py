"""The spectrum without a model: the smoothed periodogram matrix."""

import numpy as np

from bayests._display import listing
from bayests._inputs import SeriesLike
from bayests._limits import check_numbers
from bayests._random import resolve_seed, stream
from bayests._typing import Floats, Rng
from bayests.data.transforms import TransformLike
from bayests.data.unmodelled import observed
from bayests.errors import DataError, InputError, check_count, check_number
from bayests.results.spectrum import Complexes, Spectrum

_DRAWS, _DRAWS_BY_DATE = 2000, 400
_MOST_FREQUENCIES, _MOST_WINDOWS = 512, 60


def spectrum(
    y: SeriesLike,
    *,
    span: int | None = None,
    window: int | None = None,
    taper: float = 0.1,
    transform: TransformLike = None,
    seed: int | None = 0,
) -> Spectrum:
    """Estimate the spectrum of one series or several, by smoothing their periodogram.

    Each series is measured from its mean. The bands come from the complex Wishart law of the
    estimate, so those of the power are the usual chi-square ones.

    Parameters
    ----------
    y
        A Series or a DataFrame, with no gaps.
    span
        How many neighbouring frequencies are averaged: an odd number. By default it is about half
        the root of the length, and more than the number of series.
    window
        The length of a moving window, for a spectrum by date. Each is dated by its middle.
    taper
        The share of each end that is brought down to zero, by a cosine, so that peaks do not leak.
    transform
        See `Model`.
    seed
        That of the draws behind the bands.

    Returns
    -------
    Spectrum
        With tables and plots of the power, and of each pair's coherence, phase and gain.

    Examples
    --------
    >>> bt.spectrum(bt.datasets.load("lynx"), transform="log").plot()
    """
    data = observed(y, transform, several=True)
    Y = data.y.reshape(len(data.y), -1)
    if (gaps := np.isnan(Y).any(axis=1)).any():
        raise DataError(
            f"A periodogram needs every value, and there is none at {listing(data.times[gaps])}. "
            "Fill those in, or fit a model and use its spectrum()."
        )
    (T, n), length = Y.shape, len(Y) if window is None else check_count("window", window, minimum=8)
    span = (
        2 * max(int(length**0.5 / 4), n // 2 + (n > 1), 1) + 1
        if span is None
        else check_count("span", span)
    )
    if length > T or span % 2 == 0 or 2 * span > length:
        raise InputError(
            f"span must be odd and at most half the window, which is at most the {T} rows; but "
            f"they are {span} and {length}."
        )
    if not 0 <= check_number("taper", taper) <= 0.5:
        raise InputError(f"taper must lie between 0 and 0.5, not {taper}.")
    starts = np.unique(np.linspace(0, T - length, _MOST_WINDOWS).astype(int))
    kept = np.unique(np.geomspace(1, (length - 1) // 2, _MOST_FREQUENCIES).round().astype(int))
    kept = kept if length > 2 * _MOST_FREQUENCIES else np.arange(1, (length + 1) // 2)
    size = _DRAWS if window is None else _DRAWS_BY_DATE
    cells = {"draws": size, "dates": len(starts), "periods": len(kept), "pairs": 2 * n * n}
    check_numbers("the spectrum", cells, "Use fewer series.")
    each = [_smoothed(Y[start : start + length], kept, span, taper) for start in starts]
    estimate, dof = np.array([own[0] for own in each]), each[0][1]
    times = None if window is None else data.times[starts + length // 2]
    estimate = estimate[0] if window is None else estimate
    draws = _drawn(estimate, dof, size, stream(resolve_seed(seed), "spectrum"))
    notes = [f"The periodogram is averaged over {span} frequencies."]
    return Spectrum._of(data, kept / length, draws, notes, times, estimate)


def _smoothed(Y: Floats, kept: np.ndarray, span: int, taper: float) -> tuple[Complexes, Floats]:
    """Give the estimate at some Fourier frequencies, and the independent terms that it is worth."""
    from scipy.signal.windows import tukey

    T, bell = len(Y), tukey(len(Y), 2 * taper)
    transformed = np.fft.fft((Y - Y.mean(axis=0)) * bell[:, None], axis=0) / np.linalg.norm(bell)
    near = kept[:, None] + np.arange(span) - span // 2
    inside = (near > 0) & (2 * near < T)  # Beyond these ends the terms repeat.
    terms, counts = transformed[near % T] * inside[..., None], inside.sum(axis=1)
    overlap = np.abs(np.fft.fft(bell**2)[:span] / (bell**2).sum()) ** 2
    shared = 2 * np.maximum(counts[:, None] - np.arange(span), 0) @ overlap - counts
    return terms.mT @ terms.conj() / counts[:, None, None], counts**2 / shared


def _drawn(estimate: Complexes, dof: Floats, size: int, rng: Rng) -> Complexes:
    """Draw from the inverse complex Wishart law whose margins give the chi-square intervals."""
    n, shape = estimate.shape[-1], (size, *estimate.shape)
    lower = np.tril(rng.standard_normal(shape) + 1j * rng.standard_normal(shape), -1) / 2**0.5
    diagonal = np.sqrt(rng.standard_gamma(dof[:, None] + np.arange(n)[::-1], shape[:-1]))
    sd = np.sqrt(estimate.diagonal(0, -2, -1).real)[..., None] + 1e-150
    sizes, axes = np.linalg.eigh(estimate / sd / sd.mT)
    root = sd * axes * np.sqrt(np.maximum(sizes, 0) * dof[:, None])[..., None, :]
    root = root @ np.linalg.inv(lower + diagonal[..., None] * np.eye(n)).conj().mT
    return root @ root.conj().mT
