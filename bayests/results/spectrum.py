"""Draws of a spectral matrix, with their tables and plots.

The density is per cycle a step, over frequencies from -1/2 to 1/2: white noise has its variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count
from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice, check_number
from bayests.results.summaries import every_combination, interval, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type PeriodsLike = Sequence[float] | Floats | None
type Complexes = np.ndarray[Any, np.dtype[np.complex128]]

_FREQUENCIES = 128
_UNITS = {"monthly": "months", "quarterly": "quarters", "yearly": "years", "daily": "days"}
_UNITS |= {"weekly": "weeks", "trading days": "trading days"}
_UNITS |= {f"periods of {word[0].upper()}": word for word in _UNITS.values()}
QUANTITIES = ("power", "coherence", "phase", "gain")


def frequencies_of(periods: PeriodsLike) -> Floats:
    """Check the periods that a user asks for. By default, the frequencies are evenly spaced."""
    if periods is None:
        return (np.arange(_FREQUENCIES) + 0.5) / (2 * _FREQUENCIES)
    given = np.array([check_number("A period", x) for x in np.ravel(periods).tolist()])
    if not 0 < given.size <= 10_000 or (given < 2).any():
        raise InputError("periods must be up to 10,000 numbers of steps, each at least 2.")
    return 1 / given


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Displayed):
    """The spectrum of the transformed series, by period.

    Each table has the ``median`` and a central interval of probability ``prob``. Without a model it
    has the ``estimate`` too. Those of pairs are indexed by ``series`` and ``other``.

    Attributes
    ----------
    draws
        The complex spectral matrix, as a DataArray (draw, [time,] period, series, other).
    notes
        What a reader should know of it.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> spectrum = bt.BVAR(2, transform="log-return").fit(macro, seed=1).spectrum()
    """

    draws: xr.DataArray
    notes: tuple[str, ...]
    _unit: str
    _estimate: Complexes | None = None

    @classmethod
    def _of(
        cls,
        data: Observations,
        frequencies: Floats,
        draws: Complexes,
        notes: Sequence[str],
        times: pd.Index | None = None,
        estimate: Complexes | None = None,
    ) -> "Spectrum":
        names, calendar = list(data.names), data.calendar.name
        axes: dict[str, Any] = {"draw": np.arange(len(draws))}
        axes |= {} if times is None else {"time": times.rename("time")}
        axes |= {"period": np.round(1 / frequencies, 10), "series": names, "other": names}
        unit = next((v for k, v in _UNITS.items() if calendar.startswith(k)), "steps")
        return cls(xr.DataArray(draws, axes, list(axes)), tuple(notes), unit, estimate)

    def power(self, prob: float = 0.9) -> pd.DataFrame:
        """Give each series' spectral density.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> spectrum.power()
        """
        return self._table("power", interval(prob))

    def coherence(self, prob: float = 0.9) -> pd.DataFrame:
        """Give each pair's squared coherence: the share of one's power that the other explains.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> spectrum.coherence()
        """
        return self._table("coherence", interval(prob))

    def phase(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the angle, in radians, by which ``series`` leads ``other``.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> spectrum.phase()
        """
        return self._table("phase", interval(prob))

    def gain(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the size of the slope of ``other`` on ``series``, at each period.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> spectrum.gain()
        """
        return self._table("gain", interval(prob))

    def plot(self, quantity: str = "power") -> "Figure":
        """Draw the ``"power"``, ``"coherence"``, ``"phase"`` or ``"gain"`` of up to six.

        By date, the median is drawn as a map.

        Parameters
        ----------
        quantity
            Which of the four to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> spectrum.plot("coherence")
        """
        from bayests.plots import spectra

        check_choice("quantity", quantity, QUANTITIES)
        table = self._table(quantity, spectra.LEVELS)
        keys = ["series", "other"][: 1 + (quantity != "power")]
        parts = {" and ".join(k): x.droplevel(keys) for k, x in table.groupby(keys, sort=False)}
        title = (
            f"{quantity.capitalize()}{' (pseudo-spectrum)' * ('pseudo' in ' '.join(self.notes))}"
        )
        return spectra.panels_of(
            dict(list(parts.items())[:6]), title, self._unit, quantity == "power"
        )

    def _table(self, quantity: str, levels: Sequence[float]) -> pd.DataFrame:
        names = np.array(self.draws.indexes["series"])
        if quantity != "power" and len(names) < 2:
            raise InputError(f"The {quantity} needs two or more series.")
        i, j = (
            np.diag_indices(len(names)) if quantity == "power" else np.triu_indices(len(names), 1)
        )
        centre = self.draws.to_numpy().mean(axis=0)[..., i, j]

        def measured(S: Complexes) -> Floats:
            cross, first, second = S[..., i, j], S[..., i, i].real, S[..., j, j].real
            if quantity == "phase":  # It is measured from the mean, lest a band wrap around.
                return np.angle(centre) + np.angle(cross * centre.conj())
            size = np.abs(cross)
            return (
                size
                if quantity == "power"
                else size / first * (size / second if quantity == "coherence" else 1)
            )

        columns = dict(
            zip(
                ("median", "lower", "upper"),
                np.moveaxis(quantiles(measured(self.draws.to_numpy()), [0.5, *levels]), -1, 0),
                strict=True,
            )
        )
        columns |= {} if self._estimate is None else {"estimate": measured(self._estimate)}
        cells = every_combination(
            {str(dim): self.draws.indexes[dim] for dim in self.draws.dims[1:-2]}
        )
        keys = list(zip(names[i], names[j], strict=True)) if quantity != "power" else list(names)
        parts = [
            pd.DataFrame({k: x[..., e].ravel() for k, x in columns.items()}, cells)
            for e in range(len(keys))
        ]
        return pd.concat(parts, keys=keys, names=["series", "other"][: 1 + (quantity != "power")])

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        size = count(self.draws.sizes["draw"], "draw")
        heading = f"Spectrum, with periods in {self._unit}; 90% intervals from {size}"
        return [heading, *self.notes], self.power()


def filtered_noise(transfer: Complexes, cov: Floats) -> Complexes:
    """Give the spectrum of noise with a covariance, after a filter (..., frequency, n, noise)."""
    return transfer @ cov[..., None, :, :] @ transfer.conj().mT


def lag_operator(frequencies: Floats) -> Complexes:
    """Give the effect of one lag. It is nudged off any pole that a period falls on."""
    return np.exp(-2j * np.pi * (frequencies + 1e-12))


PSEUDO = "The model has a unit root, so this is a pseudo-spectrum, which is infinite at that root."


def stable_only(roots: Floats) -> tuple[np.ndarray, list[str]]:
    """Mark the draws whose largest root is not explosive, and say what was left out."""
    kept = roots <= 1 + 1e-9
    if not kept.any():
        raise InputError("Every draw is explosive, and so has no spectrum. Model the changes.")
    left_out = f"{(~kept).sum():,} of {count(kept.size, 'draw')} are explosive, and are left out."
    return kept, [left_out] * (not kept.all())
