"""Forecasts of an average, in the units of the input. Each draw has those of its own member."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.data.transforms import Transform
from bayests.models.average.members import MEMBER, data_for, own_of
from bayests.results.ahead import paths_from, predict_from
from bayests.results.prediction import Law, Prediction


class InInputUnits(NamedTuple):
    """A member's `Law`, given the input (origin, 1) that it starts from."""

    law: Law
    transform: Transform
    last: Floats

    @property
    def centre(self) -> Floats:
        """The median."""
        return self.transform.restore(self.law.centre[:, None], self.last[:, 0])[:, 0]

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return self.converted(self.law.log_density, y, jacobian=True)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y."""
        return self.converted(self.law.normal_score, y, jacobian=False)

    def converted(self, answer: Callable[[Floats], Floats], y: Floats, jacobian: bool) -> Floats:
        """Give an answer about the input y, which is minus infinity below a transform's range."""
        outside = (y <= 0) & (self.transform.power is not None)
        y = np.where(outside, 1.0, y)
        found = answer(self.transform.target(y, self.last))
        return np.where(outside, -np.inf, found + jacobian * self.transform.log_jacobian(y))


class ByMember(NamedTuple):
    """The `Law` whose draws are those of the members, put back in their order."""

    laws: Sequence[InInputUnits]
    counts: Sequence[int]
    order: Ints

    def joined(self, parts: Sequence[Floats]) -> Floats:
        """Gather the members' answers (origin, draw)."""
        each = zip(parts, self.counts, strict=True)
        return np.hstack([np.broadcast_to(x, (len(x), n)) for x, n in each])[:, self.order]

    @property
    def centre(self) -> Floats:
        """The median."""
        return self.joined([law.centre for law in self.laws])

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return self.joined([law.log_density(y) for law in self.laws])

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y."""
        return self.joined([law.normal_score(y) for law in self.laws])


def shares(
    members: Mapping[str, Any], data: Observations, draws: Draws
) -> list[tuple[Ints, Any, Observations, Draws]]:
    """Give each member that has any draws their positions, with its data and those draws."""
    found = []
    for k, (name, model) in enumerate(members.items()):
        if (at := np.flatnonzero(draws[MEMBER] == k)).size:
            own = {key: x[at] for key, x in own_of(name, draws).items()}
            found.append((at, model, data_for(model, data, at), own or {"none": np.zeros(at.size)}))
    return found


def predict(
    members: Mapping[str, Any], data: Observations, draws: Draws, rows: Ints, horizon: int, rng: Rng
) -> Prediction:
    """Forecast after each of some rows of the input."""
    parts, predictions, laws, paths = shares(members, data, draws), [], [], []
    for (_, model, own, values), stream in zip(parts, rng.spawn(len(parts)), strict=True):
        prediction, restored = predict_from(model, own, values, rows, horizon, stream)
        for i in np.flatnonzero(np.isnan(data.values[rows]) & bool(own.lost)):
            restored[i] = paths_from(model, own, values, rows[i], horizon, stream).T
        predictions.append(prediction)
        laws.append(InInputUnits(prediction.first, own.transform, data.values[rows, None]))
        paths.append(restored)
    order = np.concatenate([at for at, *_ in parts]).argsort()
    first = ByMember(laws, [len(at) for at, *_ in parts], order)

    def later(h: int, targets: Floats) -> Floats:
        def density(law: InInputUnits, prediction: Prediction) -> Floats:
            return law.converted(lambda y: prediction.later(h, y[:, 0]), targets[:, None], True)

        return first.joined(list(map(density, laws, predictions)))

    return Prediction(np.concatenate(paths, axis=2)[..., order], first, later)
