"""Components joined by superposition: one state vector, and the tables that the kernels read."""

import collections
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayests._display import listing
from bayests._limits import check_states
from bayests._typing import Bools, Floats, Ints
from bayests.core.parameters import NON_NEGATIVE, Default, Range
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.models.dlm.components.base import Block, Component, LaggedRegressor, Sum, Training
from bayests.models.dlm.dated_steps import with_seasons_by_date
from bayests.models.dlm.kernels.likelihood import PLAIN, SQUARE, Structure
from bayests.priors import HalfNormal, InverseWishart, Normal


class Placed(NamedTuple):
    """A component, and where its states lie in the whole vector."""

    component: Component
    block: Block
    states: slice

    @property
    def noisy(self) -> list[int]:
        """The states that have a noise, in the whole vector."""
        return [self.states.start + i for n in self.block.noises.values() for i in n.states]


class Assembly:
    """The state-space form of a sum of components."""

    def __init__(self, components: Sum) -> None:
        self.parts: dict[str, Placed] = {}
        self.size = 0
        for name, component in zip(_names(components), components, strict=True):
            block = component._block(name)
            states = slice(self.size, self.size + len(block.F))
            self.parts[name], self.size = Placed(component, block, states), states.stop
        check_states(self.size)
        self.F = [entry for part in self.parts.values() for entry in part.block.F]
        self.columns = {i: x for i, x in enumerate(self.F) if isinstance(x, LaggedRegressor)}
        self.dated = [(p.states, p.block.F_at) for p in self.parts.values() if p.block.F_at]
        self.longest_lag = max((x.lag for x in self.columns.values()), default=0)
        self.starts = [s for p in self.parts.values() for s in p.component._starts(p.block)]
        self.known = [
            x._replace(row=p.states.start + x.row, column=p.states.start + x.column)
            for p in self.parts.values()
            for x in p.block.known
        ]
        self._refuse_shared_names()

    def _refuse_shared_names(self) -> None:
        owners: dict[tuple[str, str], Component] = {}
        for name, part in self.parts.items():
            named = {"state": part.block.states, "parameter": self._own_ranges(name)}
            for key in ((kind, word) for kind, words in named.items() for word in words):
                if key in owners:
                    raise InputError(
                        f"{owners[key]} and {part.component} both have the {key[0]} {key[1]}, and "
                        "cannot be identified apart. Keep one or, if they differ, give one a name=."
                    )
                owners[key] = part.component

    def _own_ranges(self, name: str) -> dict[str, Range]:
        component, block, _ = self.parts[name]
        if component.correlated:
            return {f"cov_{name}": Range(joint=InverseWishart), **block.ranges}
        return {**{f"sigma_{word}": NON_NEGATIVE for word in block.noises}, **block.ranges}

    @property
    def shown(self) -> dict[str, Placed]:
        """The components, but for any at the end that only carry an intervention."""
        return {name: part for name, part in self.parts.items() if part.block.states}

    @property
    def carries_over(self) -> bool:
        """Whether a regressor bears on later times, by a lag or through G."""
        unknowns = (u for part in self.parts.values() for u in part.block.unknowns)
        return (
            self.longest_lag > 0 or bool(self.known) or any(u.driver is not None for u in unknowns)
        )

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The parameters of G and W."""
        return {k: v for name in self.parts for k, v in self._own_ranges(name).items()}

    @cached_property
    def reported(self) -> dict[str, Floats]:
        """Each named state, as a row that multiplies the whole vector."""
        rows = {}
        for _, block, states in self.parts.values():
            for name, row in block.states.items():
                rows[name] = np.zeros(self.size)
                rows[name][states] = row
        return rows

    def defaults(self, training: Training, F: Floats) -> dict[str, Default]:
        """Scale each noise to a step of y, and to the size of its regressor."""
        unit = self.units(F)
        defaults: dict[str, Default] = {}
        for name, part in self.parts.items():
            defaults |= part.component._defaults(name, training)
            guesses = []
            step = training.step if set(part.block.start) == {"stationary"} else training.drift
            for word, noise in part.block.noises.items():
                scale = noise.size * step / unit[part.states][noise.states[0]]
                guess = scale * min(0.2, 0.08 * noise.size)
                defaults[f"sigma_{word}"] = Default(HalfNormal(scale), guess)
                guesses += [guess] * len(noise.states)
            if part.component.correlated:
                n, W = len(guesses), np.diag(guesses) ** 2
                coords = {f"{name}_{axis}": range(1, n + 1) for axis in ("row", "column")}
                defaults[f"cov_{name}"] = Default(InverseWishart(n + 1, W), W, coords=coords)
        return defaults

    def units(self, F: Floats) -> Floats:
        """Give the root mean square of each state's regressor, or 1."""
        unit = np.ones(self.size)
        for i in self.columns:
            unit[i] = np.sqrt(np.mean(F[:, 0, i] ** 2)) or 1.0
        return unit

    @cached_property
    def labels(self) -> list[str]:
        """A name for each entry of the state vector."""
        labels = [
            f"{k}_{i + 1}" for k, part in self.parts.items() for i in range(len(part.block.F))
        ]
        for name, row in self.reported.items():
            if np.count_nonzero(row) == 1:
                labels[row.argmax()] = name
        return labels

    def design(self, data: Observations) -> Floats:
        """Give F (T or 1, 1, n), with zeros where a regressor is not needed."""
        F = np.tile(self._constant_F, (len(data.y) if self.columns or self.dated else 1, 1, 1))
        for states, F_at in self.dated:
            F[:, 0, states] = F_at(data.times, data.calendar)
        drivers = self._G_terms(collections.defaultdict(int))[:, -1]
        for i, (name, lag) in self.columns.items():
            x = data.X[: max(len(F) - lag, 0), data.regressors.names.index(name)]
            needed = ~np.isnan(data.y.reshape(-1, len(data.names))[lag:]).all(axis=1) | (
                i in drivers
            )
            if (absent := np.isnan(x) & needed).any():
                times = listing(data.times[: len(x)][absent])
                raise DataError(
                    f"The regressor {name} has no value at {times}, which later times depend on. "
                    "Supply those values."
                )
            F[lag:, 0, i] = np.nan_to_num(x)
        return F

    def unmoved(self, data: Observations) -> list[int]:
        """Give the diffuse states whose regressor is 0 wherever the series has a value."""
        dated = (i for states, _ in self.dated for i in range(states.start, states.stop))
        flat = [i for i in (*self.columns, *dated) if self.starts[i] == "diffuse"]
        if not flat:
            return []
        seen = ~np.isnan(data.y.reshape(len(data.y), -1)).all(axis=1)
        F = self.design(data)[:, 0]
        drivers = self._G_terms(collections.defaultdict(int))[:, -1]
        return [i for i in flat if not F[seen | (i in drivers), i].any()]

    def has_regressors(self, data: Observations, states: slice = slice(None)) -> Bools:
        """Tell at which times the regressors of these states are known."""
        known = np.ones(len(data.y), bool)
        for i in self.columns.keys() & range(self.size)[states]:
            name, lag = self.columns[i]
            x = data.X[:, data.regressors.names.index(name)]
            known &= np.concatenate([np.zeros(lag, bool), ~np.isnan(x)])[: len(known)]
        return known

    def design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        """Give F (draw or 1, origin, step, n) after each origin."""
        lagged = {x.lag: data.X_ahead(origins, horizon, x.lag) for x in self.columns.values()}
        draws = max((X.shape[2] for X in lagged.values()), default=1)
        F = np.tile(self._constant_F, (draws, len(origins), horizon, 1))
        rows = origins[:, None] + np.arange(horizon)
        for states, F_at in self.dated:  # Steps past the last that has a label are never scored.
            F[..., states] = F_at(data.all_times, data.calendar).take(rows, 0, mode="clip")
        for i, (name, lag) in self.columns.items():
            F[..., i] = np.moveaxis(lagged[lag][..., data.regressors.names.index(name)], 2, 0)
        return F

    @property
    def steady_F(self) -> Floats:
        """F without the entries that follow a regressor or a date."""
        F = np.nan_to_num(self._constant_F)
        for states, _ in self.dated:
            F[states] = 0.0
        return F

    @property
    def _constant_F(self) -> Floats:
        return np.array([0.0 if isinstance(x, LaggedRegressor) else x for x in self.F])

    def structure(self, data: Observations, leading: int) -> Structure:
        """Give the kernels' tables, for a vector with ``leading`` parameters before `ranges`."""
        positions, y = self.positions(leading), data.y.reshape(-1, len(data.names)).copy()
        y[: self.longest_lag] = np.nan
        G_terms, G = self._G_terms(positions), np.zeros((self.size, self.size))
        for _, block, states in self.parts.values():
            G[states, states] = block.G
        stationary = []
        for part in self.parts.values():
            own = [i for i in range(self.size)[part.states] if self.starts[i] == "stationary"]
            stationary += [(own[0], len(own))] if own else []
        given = [s if isinstance(s, Normal | float) else 0.0 for s in self.starts]
        structure = Structure(
            y=y,
            F=self.design(data),
            G_at=np.ascontiguousarray(np.vstack([G_terms[:, :2], np.argwhere(G)]).T),
            G_known=np.concatenate([np.zeros(len(G_terms)), G[G != 0]]),
            G_terms=G_terms,
            W_terms=self._W_terms(positions),
            m=np.array([s.mu if isinstance(s, Normal) else s for s in given]),
            C=np.diag([s.sigma**2 if isinstance(s, Normal) else 0.0 for s in given]),
            diffuse=np.array([i for i, s in enumerate(self.starts) if s == "diffuse"], np.int64),
            stationary=np.array(stationary, np.int64).reshape(-1, 2),
        )
        for _, block, states in self.parts.values():
            if block.C is not None:
                structure.C[states, states] = block.C
        seasons = {p.states: p.component._period for p in self.parts.values()}
        return with_seasons_by_date(structure, data, {k: p for k, p in seasons.items() if p})

    def positions(self, leading: int) -> dict[str, int]:
        """Give where each parameter starts in the vector."""
        sizes = dict.fromkeys(self.ranges, 1)
        for name, part in self.parts.items():
            if part.component.correlated:
                sizes[f"cov_{name}"] = len(part.noisy) ** 2
            for unknown in part.block.unknowns:
                sizes[unknown.first] = max(sizes[unknown.first], unknown.offset + 1)
        starts = leading + np.cumsum([0, *sizes.values()])
        return dict(zip(sizes, starts.tolist(), strict=False))

    def _G_terms(self, positions: Mapping[str, int]) -> Ints:
        terms = []
        for _, block, states in self.parts.values():
            for u in block.unknowns:
                at = states.start + u.row, states.start + u.column
                parameters = positions[u.first] + u.offset, positions[u.second or u.first]
                driver = -1 if u.driver is None else states.start + u.driver
                terms.append((*at, u.form, *parameters, driver))
        return np.array(terms, np.int64).reshape(-1, 6)

    def _W_terms(self, positions: Mapping[str, int]) -> Ints:
        terms = []
        for name, part in self.parts.items():
            if part.component.correlated:  # The Gibbs sweep reads the matrix's size from SECOND.
                pairs = enumerate((i, j) for i in part.noisy for j in part.noisy)
                first, n = positions[f"cov_{name}"], len(part.noisy)
                terms += [(i, j, PLAIN, first + k, n, -1) for k, (i, j) in pairs]
                continue
            for word, noise in part.block.noises.items():
                states = (part.states.start + i for i in noise.states)
                terms += [(i, i, SQUARE, positions[f"sigma_{word}"], 0, -1) for i in states]
        return np.array(terms, np.int64).reshape(-1, 6)

    def owner(self, state: int) -> str:
        """Name what a state belongs to, for a message."""
        if state in self.columns:
            return f"the regressor {self.columns[state].name}"
        if any(states.start <= state < states.stop for states, _ in self.dated):
            return f"the effect {self.labels[state]}"
        return next(repr(p.component) for p in self.parts.values() if state < p.states.stop)


def _names(components: Sum) -> list[str]:
    """Name each component, telling apart those that would share their usual name."""
    usual = [c.name or c._usual_name for c in components]
    names = []
    for i, (component, name) in enumerate(zip(components, usual, strict=True)):
        if component.name is None and usual.count(name) > 1:
            name += f"_{component._mark or usual[: i + 1].count(name)}"
        if name in names:
            raise InputError(
                f"Two components are both {name}, and cannot be identified apart. Keep one, or, "
                "if they differ, give one a name=."
            )
        names.append(name)
    return names
