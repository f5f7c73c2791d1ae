"""What the models share that are a normal DLM at each value of their parameters."""

import abc
from dataclasses import dataclass

import numpy as np

from bayests._inputs import SeriesLike, TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.marginal import Marginal
from bayests.core.model import FitT, Model
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice
from bayests.kernels.kalman import System
from bayests.kernels.smoother import replicate
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.em import by_em
from bayests.models.dlm.identification import diffuse_times
from bayests.models.dlm.kernels import steady
from bayests.models.dlm.kernels.forecast import ForecastArrays, look_ahead
from bayests.models.dlm.kernels.likelihood import Structure, system_of
from bayests.models.dlm.maximum_likelihood import MaximumLikelihood, maximise
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.blocks import in_blocks


@dataclass(frozen=True, kw_only=True, repr=False)
class KalmanModel(Model[FitT], abstract=True):
    """Given a model's `Structure`, this gives its forecasts, replicates and maximum likelihood."""

    def maximum_likelihood(
        self, y: SeriesLike, *, X: TableLike | None = None, method: str = "direct"
    ) -> MaximumLikelihood:
        """Estimate the parameters that are not fixed, with standard errors, for comparison.

        The priors' densities play no part, but the search stays within their bounds.

        Parameters
        ----------
        y, X
            As for `fit`.
        method
            ``"direct"`` is a quasi-Newton search from several starts. ``"em"`` is the EM algorithm.

        Returns
        -------
        MaximumLikelihood
            A ``table`` of the estimates, and the ``log_likelihood``.

        Examples
        --------
        >>> bt.DLM(bt.Level()).maximum_likelihood(bt.datasets.load("nile"), method="em")
        """
        check_choice("method", method, ["direct", "em"])
        data = BoundModel.of(self, y, X).data
        if (parameters := self._parameters(data)).latent:
            raise InputError("With hidden scales the likelihood has no closed form to maximise.")
        likelihood = self._likelihood(data)
        found = by_em(likelihood, parameters, self._errors_by_sd(data)) if method == "em" else None
        return maximise(likelihood, parameters, found)

    def _errors_by_sd(self, data: Observations) -> dict[int, int]:
        """Count the independent errors that each sd governs, by its place in the vector."""
        raise InputError(f'{type(self).__name__} has no EM algorithm. Use method="direct".')

    @abc.abstractmethod
    def _structure(self, data: Observations) -> Structure:
        """Give the tables."""

    @abc.abstractmethod
    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        """Give F (draw or 1, origin, step, n) after each origin."""

    def _for_tables(self, data: Observations, values: Floats) -> Floats:
        """Turn parameters (draw, parameter) into those that the tables refer to."""
        return values

    def _rough_system(self, data: Observations, structure: Structure) -> System:
        guess = self._parameters(data).layout().guess
        return system_of(self._for_tables(data, guess[None])[0], structure)

    def _modelled(self, data: Observations) -> Ints:
        return np.flatnonzero(~np.isnan(self._structure(data).y))

    def _conditioned(self, data: Observations) -> int:
        """Count the values up to the first that can be predicted."""
        structure = self._structure(data)
        revealing = diffuse_times(self._rough_system(data, structure), structure.y)
        return max(int(np.setdiff1d(self._modelled(data), revealing).min(initial=len(data.y))), 1)

    def _marginal(self, data: Observations) -> Marginal:
        structure = self._structure(data)
        revealing = diffuse_times(self._rough_system(data.training, structure), structure.y)
        return super()._marginal(data)._replace(diffuse=int(revealing.max(initial=-1)) + 1)

    def _simulated(self, data: Observations, draws: Draws, rng: Rng) -> Floats:
        """Simulate the transformed series afresh, as (draw, time)."""
        structure = self._structure(data)
        systems = (system_of(x, structure) for x in self._for_tables(data, vectors(draws)))
        return np.array([replicate(system, structure.y, rng)[:, 0] for system in systems])

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        before = data.series.iloc[:-n].dropna().to_numpy()[-1:]
        return data.transform.restore(self._simulated(data, draws, rng)[:, -n:].T[None], before)[
            0
        ].T

    def _forecast_arrays(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng, terms: bool
    ) -> ForecastArrays:
        structure, values = self._structure(data), self._for_tables(data, vectors(draws))
        F, summed = self._design_ahead(data, origins, horizon), data.transform.differenced
        shape = (len(values), len(origins), horizon)
        paths, mean, sd = np.empty((3, *shape))
        out = ForecastArrays(paths, mean, sd, np.empty((*shape, structure.m.size * terms)))

        def work(block: slice, own: Rng) -> None:
            part, own_F = ForecastArrays(*(x[block] for x in out)), F[block] if len(F) > 1 else F
            filtered = np.empty((0, 0, 0))
            if steady.suits(structure, first := int(origins[0])):
                filtered = steady.states_after(values[block], structure, first)
            look_ahead(values[block], structure, origins, filtered, own_F, summed, own, part)

        in_blocks(len(values), rng, work)
        return out

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        out = self._forecast_arrays(data, draws, origins, horizon, rng, terms=False)

        def law(h: int) -> NormalLaw:
            return NormalLaw(out.mean[:, :, h - 1].T, out.sd[:, :, h - 1].T)

        paths = np.ascontiguousarray(np.moveaxis(out.paths, 0, -1))
        return Prediction(paths, law(1), lambda h, targets: law(h).log_density(targets[:, None]))
