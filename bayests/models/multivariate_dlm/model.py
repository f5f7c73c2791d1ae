"""The dynamic linear model of several series that have the same components.

    y_jt = F_t' theta_jt + v_jt,    theta_jt = G_t theta_j,t-1 + w_jt

The series j are tied together by their noises. Either every noise has a full covariance across the
series, or the states' noises all come from a few factors and the v are independent.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayests._limits import check_paths, check_states
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.marginal import Marginal
from bayests.core.model import Model
from bayests.core.parameters import NON_NEGATIVE, REAL, Default, Range
from bayests.core.traits import Traits
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_count
from bayests.kernels.kalman import System
from bayests.kernels.smoother import draw_states, replicate
from bayests.models.dlm.components.base import Training
from bayests.models.dlm.components.model import StateSampler, WithComponents, vectors
from bayests.models.dlm.identification import check_identified, diffuse_times
from bayests.models.multivariate_dlm import forecast, kernels
from bayests.models.multivariate_dlm.fit import MultivariateDLMFit
from bayests.models.multivariate_dlm.kernels import JointStructure, factors_of, joint_system
from bayests.models.multivariate_dlm.tables import widened
from bayests.priors import Each, HalfNormal, InverseWishart, Normal
from bayests.results.prediction import Prediction
from bayests.samplers.target import Likelihood

_MOST_FULL, _MOST_WITH_FACTORS = 10, 40  # series


@dataclass(frozen=True, repr=False)
class MultivariateDLM(WithComponents, Model[MultivariateDLMFit]):
    """A `DLM` for each column of a DataFrame, with noises that move together. Any value may be NaN.

    Its fit is a `MultivariateDLMFit`. The parameters of G, such as ``ar``, are common to all.

    Parameters
    ----------
    components
        A sum such as ``Trend() + Seasonal(12)``. Each series has its own states.
    factors
        By default each noise has a full covariance: ``cov_obs``, ``cov_level`` and so on. With a
        number, that many common factors move all the states. Then ``sigma_level`` and the like have
        an entry for each factor, and ``sigma_obs`` one for each series. Factor k has the loading 1
        on series k, 0 on those before it, and ``loadings_k`` on those after.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> stocks = bt.datasets.load("eustockmarkets").iloc[-200:, :2]
    >>> fit = bt.MultivariateDLM(bt.Level(), transform="log").fit(stocks, seed=1)
    """

    factors: int | None = None

    samplers = ("metropolis", "nuts")

    def __post_init__(self) -> None:
        if self.factors is not None:
            self._set("factors", check_count("factors", self.factors))
            if self.factors >= _MOST_WITH_FACTORS:
                raise InputError(f"factors must be below {_MOST_WITH_FACTORS}, not {self.factors}.")
        super().__post_init__()
        if any(part.correlated for part in self._components):
            raise InputError(
                "A MultivariateDLM correlates each noise across the series, and not with the other "
                "noises. Leave correlated= out."
            )
        if self.factors and not self._noise_states:
            raise InputError("Factors need a component that is dynamic. Or leave factors= out.")

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        more = "Model them in groups." if self.factors else "Give it factors=, or use fewer."
        return replace(
            super().traits,
            multivariate=True,
            most_series=_MOST_WITH_FACTORS if self.factors else _MOST_FULL,
            for_more_series=more,
            states_only_integrated=True,
        )

    # The parameters.

    @property
    def _noise_states(self) -> dict[str, list[int]]:
        return {
            word: [part.states.start + i for i in noise.states]
            for part in self._assembly.parts.values()
            for word, noise in part.block.noises.items()
        }

    @property
    def _in_G(self) -> dict[str, Range]:
        return {
            k: x for part in self._assembly.parts.values() for k, x in part.block.ranges.items()
        }

    def _own_ranges(self) -> dict[str, Range]:
        return {"sigma_obs": NON_NEGATIVE}

    def _ranges(self) -> dict[str, Range]:
        words = ["obs", *self._noise_states]
        if not self.factors:
            return {f"cov_{word}": Range(joint=InverseWishart) for word in words} | self._in_G
        loadings = {f"loadings_{k + 1}": REAL for k in range(self.factors)}
        return {f"sigma_{word}": NON_NEGATIVE for word in words} | loadings | self._in_G

    def _defaults(self, data: Observations) -> dict[str, Default]:
        names, F, k = data.names, self._assembly.design(data), self.factors
        trainings = [Training.of(y) for y in data.y.T]
        each = [self._assembly.defaults(own, F) for own in trainings]
        steps, found = np.array([own.step for own in trainings]), {}
        for own, step in zip(each, steps, strict=True):
            own["sigma_obs"] = Default(HalfNormal(2.5 * step), 0.4 * step)
        for word in ["obs", *self._noise_states]:
            singles = [own[f"sigma_{word}"] for own in each][: None if word == "obs" else k]
            guess = np.array([own.guess for own in singles])
            if k:
                coords = {"series": names} if word == "obs" else {"factor": range(1, k + 1)}
                prior = Each([own.prior for own in singles])  # type: ignore[misc]
                found[f"sigma_{word}"] = Default(prior, guess, 0.5 * guess, coords=coords)
            else:
                cov, coords = np.diag(guess**2), {"series": names, "other": names}
                found[f"cov_{word}"] = Default(
                    InverseWishart(len(names) + 2, cov / 2), cov, coords=coords
                )
        for f in range(k or 0):
            ratios, coords = steps[f + 1 :] / steps[f], {f"loadings_{f + 1}_series": names[f + 1 :]}
            prior = Each([Normal(0, 2 * x) for x in ratios])
            guess = ratios * np.array([_comovement(data.y[:, f], y) for y in data.y.T[f + 1 :]])
            found[f"loadings_{f + 1}"] = Default(prior, guess, 0.3 * ratios, coords=coords)
        return found | {name: each[0][name] for name in self._in_G}

    # The tables.

    def _unmoved(self, data: Observations) -> list[int]:
        return []  # `_joint` gives each series its own prior.

    def _joint(self, data: Observations, in_units: bool = True) -> JointStructure:
        p, k, assembly, one = (
            len(data.names),
            self.factors or 0,
            self._assembly,
            self._structure(data),
        )
        trainings = [Training.of(y) for y in data.training.y.T]
        units = np.array([own.step if in_units else 1.0 for own in trainings])
        noises = list(self._noise_states.values())
        sizes = [p, *[k] * len(noises)] if k else [p * p] * (1 + len(noises))
        starts = np.cumsum([0, *sizes])
        in_G = int(starts[-1]) + k * p - k * (k + 1) // 2
        positions = assembly.positions(1)
        shapes = assembly.defaults(trainings[0], one.F)
        old = [
            positions[name] + i
            for name in self._in_G
            for i in range(np.prod(shapes[name].shape, dtype=int))
        ]
        places = np.zeros(max(old, default=0) + 1, np.int64)
        places[old] = in_G + np.arange(len(old))
        structure = widened(one, units, noises, in_G + len(old), places, errors=not k)
        for i in assembly.unmoved(data.training):  # as in `WithComponents._structure`
            own = i * p + np.arange(p)
            sd = np.array([5 * max(x.step, np.nanstd(x.y)) for x in trainings])
            structure.C[own, own] = (sd / units) ** 2
            structure = structure._replace(diffuse=np.setdiff1d(structure.diffuse, own))
        counted = np.isfinite(structure.y).sum(axis=0) - structure.diffuse.size // p
        where = np.ascontiguousarray(starts[bool(k) : -1]), int(starts[-1]), in_G
        return JointStructure(
            structure, units, in_G + len(old), k, *where, -float(counted @ np.log(units))
        )

    def _rough_system(self, data: Observations) -> tuple[System, Floats]:
        joint = self._joint(data)
        return joint_system(
            self._parameters(data.training).layout().guess, joint
        ), joint.structure.y

    def _check(self, data: Observations) -> None:
        p, assembly = len(data.names), self._assembly
        if p <= (self.factors or 1):
            wanted = (
                "two or more series. Use DLM for one" if p == 1 else "fewer factors than series"
            )
            raise DataError(f"MultivariateDLM needs {wanted}; it got {data.name}.")
        check_states(p * (assembly.size + (not self.factors)))
        check_distinct(data.y, data.names)
        needed = assembly.starts.count("diffuse") + 2
        for column in data.columns:
            if (seen := int(np.isfinite(column.y).sum())) < needed:
                raise DataError(
                    f"Too short: these components need at least {needed} values of each series, "
                    f"and {column.name} has {seen}."
                )
            for part in assembly.parts.values():
                part.component._check(Training.of(column.y))
        check_identified(
            *self._rough_system(data),
            lambda i: f"{assembly.owner(i // p)} in {data.names[i % p]}",
            True,
        )

    def _conditioned(self, data: Observations) -> int:
        revealing = diffuse_times(*self._rough_system(data))
        return max(int(revealing.max(initial=0)) + 1, self._assembly.longest_lag)

    def _modelled(self, data: Observations) -> Ints:
        return np.arange(len(data.y))

    # The posterior, and what follows from it.

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(kernels.log_likelihood, self._joint(data), gradient=kernels.gradient)

    def _marginal(self, data: Observations) -> Marginal:
        revealing = diffuse_times(*self._rough_system(data))
        return super()._marginal(data)._replace(diffuse=int(revealing.max(initial=-1)) + 1)

    def _observe(self, data: Observations, variables: dict[str, object]) -> None:
        from bayests.models.multivariate_dlm import graph

        graph.observe(self._joint(data, in_units=False), data.names, variables)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        summed = np.array([part.differenced for part in data.transform.columns])
        F = self._design_ahead(data, origins, horizon)
        return forecast.predict(self._joint(data), vectors(draws), origins, F, summed, rng)

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        joint = self._joint(data)
        y = [replicate(joint_system(x, joint), joint.structure.y, rng)[-n:] for x in vectors(draws)]
        before = data.series.bfill().iloc[:-n].ffill().to_numpy()[-1:]
        return data.transform.restore(np.stack(y, axis=1)[None] * joint.units, before)[0].swapaxes(
            0, 1
        )

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        joint = self._joint(data)
        return lambda rng: lambda x: draw_states(joint_system(x, joint), joint.structure.y, rng)

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        joint, rows, values = self._joint(data), self._assembly.reported, vectors(draws)
        labels = [f"{series}_{name}" for series in data.names for name in rows]
        labels += [f"factor_{k + 1}" for k in range(joint.factors)]
        check_paths(len(values), len(data.y), len(labels))
        H, out = np.array(list(rows.values())), np.empty((len(labels), len(values), len(data.y)))
        for s, system in enumerate(joint_system(x, joint) for x in values):
            theta = draw_states(system, joint.structure.y, rng)
            own = theta.reshape(len(theta), -1, len(data.names))[:, : H.shape[1]] * joint.units
            out[: len(labels) - joint.factors, s] = (H @ own).T.reshape(-1, len(theta))
            if joint.factors:
                out[-joint.factors :, s] = factors_of(values[s], joint, system, theta)
        return dict(zip(labels, out, strict=True))

    def _completed(self, data: Observations, draws: Draws, rows: Ints, rng: Rng) -> Floats:
        """Draw some rows (draw, row, series) of the transformed series, given the others."""
        joint, found = self._joint(data), []
        for system in (joint_system(x, joint) for x in vectors(draws)):
            theta = draw_states(system, joint.structure.y, rng)[rows, :, None]
            signal = (system.F.take(rows, 0, mode="clip") @ theta)[..., 0]
            found.append(rng.normal(signal, np.sqrt(system.V)) * joint.units)
        return np.array(found)


def _comovement(x: Floats, y: Floats) -> float:
    """Give the correlation of two series' changes between the times that both have a value."""
    dx, dy = np.diff(np.array([x, y])[:, ~np.isnan(x + y)])
    return float(dx @ dy / (np.sqrt((dx @ dx) * (dy @ dy)) or 1.0))
