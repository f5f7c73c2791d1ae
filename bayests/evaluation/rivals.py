"""Forecasts made elsewhere, matched to a backtest's origins and given the scores they allow."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayests._display import label, listing
from bayests._random import stream
from bayests._typing import Bools, Floats, Ints
from bayests.data.observations import names_of
from bayests.data.timeline import as_times, in_kind_of
from bayests.errors import DataError, DataWarning, InputError, check_choice, warn
from bayests.evaluation.design import Design
from bayests.evaluation.intervals import widths
from bayests.evaluation.joint_refit import step_sizes
from bayests.evaluation.record import Record, Row
from bayests.evaluation.scores import (
    energy_noise,
    energy_score,
    interval_levels,
    quantile_scores,
    sample_noise,
    sample_scores,
    shares_below,
)

type Rival = pd.Series | pd.DataFrame | ArrayLike | Mapping[str, Rival] | Mapping[int, Rival]

_KINDS = ("log_density", "draws", "quantiles")
_FEWEST_TO_DOUBT = 20  # forecasts


class Given(NamedTuple):
    """A rival's forecasts of one series, at the origins that are scored."""

    log_density: Floats | None = None  # (origin,)
    draws: Floats | None = None  # (origin, draw)
    quantiles: Mapping[float, Floats] | None = None  # each (origin,)


def rival_names(rivals: Mapping[str, Rival] | None, taken: list[str]) -> tuple[str, ...]:
    """Check that each rival has a name of its own."""
    if rivals is None:
        return ()
    if not isinstance(rivals, Mapping):
        raise InputError("rivals must be a dict, with a name for each rival's forecasts.")
    names = tuple(map(str, rivals))
    for k, name in enumerate(names):
        if name in (*taken, *names[:k]):
            raise InputError(f"The rival {name!r} has the name of another row. Rename it.")
    return names


def score_rival(
    name: str, rival: Rival, design: Design, scorable: Mapping[int, Bools]
) -> dict[tuple[int, int | None], Row]:
    """Score a rival, by horizon and by series as `Scored` has them."""
    rows: dict[tuple[int, int | None], Row] = {}
    for h, own in _by_horizon(name, rival, design.horizon).items():
        what = f"the rival {name!r}" + (f" at horizon {h}" if len(design.horizon) > 1 else "")
        seen = scorable[h] & np.isin(np.arange(len(scorable[h])), design.origins)[:, None]
        if design.series.ndim == 1:
            origins = np.flatnonzero(seen)
            rows[h, None] = _scored(_read(own, what, design, origins), what, design, origins, h)
        else:
            rows |= {(h, j): row for j, row in _jointly(own, what, design, seen, h).items()}
    return rows


def doubt_units(record: Record, design: Design) -> None:
    """Warn of log densities that lie far above or below every model's on every day."""
    scores, K = record.columns["log_density"], len(design.models)
    for name, own in zip(design.rivals, scores[K:], strict=False):
        with np.errstate(invalid="ignore"):
            above, below = own - scores[:K].max(axis=0), scores[:K].min(axis=0) - own
        gaps = above if np.mean(above > 0) > 0.5 else below
        if len(own) >= _FEWEST_TO_DOUBT and np.mean(gaps > 1) > 0.97:
            side = "above" if gaps is above else "below"
            warn(
                f"The log densities of the rival {name!r} are {side} every model's on nearly every "
                f"day, by about {np.median(gaps):.2g}. They must be densities of y in its own "
                "units: one of a return needs its Jacobian.",
                DataWarning,
            )


def _by_horizon(name: str, rival: Rival, horizons: tuple[int, ...]) -> dict[int, Rival]:
    if isinstance(rival, Mapping) and rival and all(isinstance(h, numbers.Integral) for h in rival):
        if found := {int(h): own for h, own in rival.items() if h in horizons}:
            return found
        raise InputError(
            f"The rival {name!r} has the horizons {listing(rival)}, but the backtest scores "
            f"{listing(horizons)}."
        )
    if len(horizons) > 1:
        raise InputError(
            f"Several horizons are scored, so give the rival {name!r} as a dict by horizon, such "
            f"as {{{horizons[0]}: forecasts}}."
        )
    return {horizons[0]: rival}


def _jointly(rival: Rival, what: str, design: Design, seen: Bools, h: int) -> dict[int | None, Row]:
    """Score the joint log density, each series that is given, and joint draws of them all."""
    names, values = names_of(design.series), design.series.to_numpy()
    pairs = rival.items() if isinstance(rival, Mapping) else [("log_density", rival)]
    parts = {check_choice(f"part of {what}:", str(k), [*names, "log_density"]): x for k, x in pairs}
    rows: dict[int | None, Row] = {}
    origins, whole, errors = np.flatnonzero(seen.any(axis=1)), Row({}, {}), []
    if "log_density" in parts:
        given = _read({"log_density": parts["log_density"]}, what, design, origins)
        whole = _scored(given, what, design, origins, h)
    for j, unit in enumerate(step_sizes(values[: -design.test])):
        if names[j] in parts:
            own, whose = np.flatnonzero(seen[:, j]), f"{what} for {names[j]}"
            given = _read(parts[names[j]], whose, design, own)
            rows[j] = _scored(given, whose, design, own, h, j)
            if given.draws is not None:
                errors.append(np.zeros((len(origins), given.draws.shape[1])))
                errors[-1][seen[origins, j]] = (given.draws - values[own + h, j, None]) / unit
    if len(errors) == len(names) and len({x.shape for x in errors}) == 1:
        whole.columns["energy"] = energy_score(np.stack(errors, axis=-1))
        whole.noise["energy"] = energy_noise(np.stack(errors, axis=-1))
    return {None: whole, **rows}


def _read(rival: Rival, what: str, design: Design, origins: Ints) -> Given:
    parts = rival if isinstance(rival, Mapping) else _sorted_out(rival, what)
    if not parts:
        raise InputError(f"There are no forecasts in {what}.")
    tables = {
        check_choice(f"part of {what}:", kind, _KINDS): _matched(own, what, design, origins)
        for kind, own in parts.items()
    }
    given = Given()
    for kind, table in tables.items():
        values = table.to_numpy()
        allowed = np.isfinite(values) | ((values == -np.inf) & (kind == "log_density"))
        if (bad := ~allowed.all(axis=1)).any():
            raise DataError(
                f"The {kind.replace('_', ' ')} of {what} must be finite numbers at every origin, "
                f"but not at {listing(table.index[bad])}."
            )
        if kind == "quantiles":
            given = given._replace(quantiles=_quantiles(table, what))
        elif (kind == "draws") != (values.shape[1] > 1):
            needed = "several draws" if kind == "draws" else "one log density"
            raise InputError(f"Each origin of {what} needs {needed}, not {values.shape[1]}.")
        elif kind == "draws":
            given = given._replace(draws=values)
        else:
            given = given._replace(log_density=values[:, 0])
    return given


def _sorted_out(rival: Rival, what: str) -> dict[str, Rival]:
    """Tell by its shape and its columns what a table holds."""
    if not isinstance(rival, pd.DataFrame):
        return {"draws" if _table(rival, what).shape[1] > 1 else "log_density": rival}
    parts = {"log_density": rival["log_density"]} if "log_density" in rival else {}
    rest = rival.drop(columns=list(parts))
    if rest.columns.empty:
        return parts
    if all(isinstance(k, numbers.Integral) for k in rest):
        return parts | {"draws": rest}
    if all(isinstance(k, numbers.Real) for k in rest):
        return parts | {"quantiles": rest}
    raise InputError(
        f"The columns of {what} must be 'log_density', levels of quantiles such as 0.05, or the "
        f"numbers of draws, not {listing(map(repr, rest))}. Or say what it holds, as in "
        "{'draws': table}."
    )


def _table(given: Rival, what: str) -> pd.DataFrame:
    try:
        if np.ndim(given) in (1, 2) and np.size(given):  # type: ignore[arg-type]
            return pd.DataFrame(given).astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The forecasts of {what} must be numbers, with a row for each origin.")


def _matched(given: Rival, what: str, design: Design, origins: Ints) -> pd.DataFrame:
    """Take the rows of the origins that are scored. Rows without labels follow the origins."""
    index, table = design.series.index, _table(given, what)
    times = index[origins]
    if not isinstance(given, pd.Series | pd.DataFrame):
        if len(table) not in (len(origins), design.test):
            raise InputError(
                f"There are {len(origins)} origins, from {label(times[0])}, but {what} has "
                f"{len(table)} rows. Give a Series or a DataFrame, indexed by origin."
            )
        rows = slice(None) if len(table) == len(origins) else origins - design.origins[0]
        return table.iloc[rows].set_axis(times)
    table = table.set_axis(in_kind_of(index, as_times(table.index, what), what))
    if table.index.has_duplicates:
        raise DataError(f"There are several rows of {what} for one time of the series.")
    if len(absent := times.difference(table.index)):
        raise DataError(
            f"There is no forecast of {what} from the origins {listing(absent)}. Index each by its "
            "origin, the last time that it knew, and not by the time that it is about."
        )
    return table.reindex(times)


def _quantiles(table: pd.DataFrame, what: str) -> dict[float, Floats]:
    if table.columns.has_duplicates or not all(
        isinstance(k, numbers.Real) and 0 < float(k) < 1 for k in table
    ):
        raise InputError(
            f"The quantiles of {what} need columns that are distinct levels between 0 and 1, not "
            f"{listing(map(repr, table))}."
        )
    table = table.sort_index(axis=1)
    if (crossed := (np.diff(table.to_numpy()) < 0).any(axis=1)).any():
        raise DataError(
            f"The quantiles of {what} fall as their level rises, at "
            f"{listing(table.index[crossed])}."
        )
    return {round(float(level), 9): x.to_numpy() for level, x in table.items()}


def _scored(given: Given, what: str, design: Design, origins: Ints, h: int, j: int = 0) -> Row:
    actual = pd.DataFrame(design.series).to_numpy()[origins + h, j]
    tick = widths(design.ticks[j], origins, h)
    columns, noise = {}, {}
    if given.draws is not None:
        ordered = np.sort(given.draws, axis=1)
        columns = sample_scores(ordered, actual, design.prob, design.risk)
        noise = sample_noise(given.draws, actual, design.prob)
        if design.counts or tick.any():
            jitter = stream(design.sampling.seed, "rival").random(len(actual))
            lower, upper = shares_below(ordered, actual, tick).T
            columns["pit"] = lower + jitter * (upper - lower)
    if given.quantiles is not None:
        levels = [*interval_levels(design.prob), *(1 - prob for prob in design.risk)]
        absent = np.full(len(actual), np.nan)
        cuts = np.column_stack([given.quantiles.get(round(q, 9), absent) for q in levels])
        if np.isnan(cuts).all():
            raise InputError(
                f"None of the quantiles of {what} is scored. prob= and risk= ask for the levels "
                f"{listing(sorted({round(q, 9) for q in levels}), 20)}."
            )
        found = quantile_scores(cuts, actual, design.prob, design.risk)
        columns |= {key: x for key, x in found.items() if not np.isnan(x).all()}
    if "median" in columns and len(actual) >= _FEWEST_TO_DOUBT and not design.counts:
        median = columns["median"]
        if abs(np.median(columns["error"])) > 3 * np.std(actual) > 0:
            warn(
                f"The forecasts of {what} are near {np.median(median):.4g}, but the outcomes are "
                f"near {np.median(actual):.4g}. They must be in the units of y.",
                DataWarning,
            )
    if given.log_density is not None:
        columns |= dict.fromkeys(("log_score", "log_density"), given.log_density)
        columns["log_score_mcse"] = np.zeros(len(actual))
    return Row(columns, noise)
