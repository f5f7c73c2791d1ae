"""What a backtest's table does and does not show, in words."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayests._display import count
from bayests.evaluation.comparison import FEWEST_BLOCKS, LEVEL, miscalibrated
from bayests.evaluation.confidence_set import CONFIDENCE
from bayests.evaluation.scoreboard import Scoreboard
from bayests.evaluation.scores import percent

_MOST_MARGINS = 3  # in one sentence


def verdicts(table: pd.DataFrame, baseline: str, score: str = "log_score") -> pd.Series:
    """Put each model's comparison with the baseline in a word or two."""
    gains = table["diff_baseline"] * (1 if score == "log_score" else -1)
    clear = table["p_baseline"] < LEVEL
    cases = {
        "baseline": table.index == baseline,
        "not scored": gains.isna(),
        "negligible": table["negligible"],
        "too short to tell": table["too_short"],
        "better": clear & (gains > 0),
        "worse": clear,
    }
    words = np.select(list(cases.values()), list(cases), "could be chance")
    return pd.Series(words, table.index, name="verdict")


def in_lines(table: pd.DataFrame, baseline: str, horizon: int, n: int) -> list[str]:
    """Say who predicted these days best, whether that will last, and who may be the best."""
    setting = f"Over {count(n, 'forecast')} {count(horizon, 'step')} ahead"
    if len(table) == 1:
        return [f"{setting}, {baseline} was the only model, so there is nothing to compare."]
    table = table.dropna(subset="log_score")
    if len(table) <= 1 or baseline not in table.index:
        return [f"{setting}, fewer than two of the models have a log score."]
    lines = [f"{setting}, {_these_days(table, baseline)}."]
    if n < FEWEST_BLOCKS * horizon:
        return [*lines, "The forecasts are too few to tell whether any difference will last."]
    lines.append(f"Will it last? {_capital(lasting(table, baseline))}")
    if table["p_best"].notna().any():
        lines.append(_confidence_set(table))
    return lines


def in_one_line(table: pd.DataFrame, baseline: str, horizon: int) -> str:
    """Say only whether the gains will last."""
    start = f"At {count(horizon, 'step')} ahead"
    if table["n"].iloc[0] < FEWEST_BLOCKS * horizon:
        return f"{start}, the forecasts are too few to tell whether any difference will last."
    return f"{start}, {lasting(table, baseline)}"


def lasting(
    table: pd.DataFrame, baseline: str, score: str = "log_score", some: bool = False
) -> str:
    """Say which differences from the baseline can be expected to last, starting in lower case.

    If the table has only ``some`` of the models, nothing is said of all of them.
    """
    words = verdicts(table, baseline, score)
    better, worse, short, small, unclear = (
        table[words == word]
        for word in ("better", "worse", "too short to tell", "negligible", "could be chance")
    )
    sentences = []
    if len(better):
        sentences.append(f"we can expect {_margins(better)} to beat the baseline, {baseline}.")
    elif some:
        if len(unclear):
            sentences.append(f"the difference of {_margins(unclear)} could be chance.")
    elif len(unclear) or not len(short):
        sentences.append(f"no model beats the baseline, {baseline}, by more than chance.")
    if len(worse):
        sentences.append(f"the baseline predicts better than {_margins(worse)}.")
    if len(short):
        whose = (
            f"the difference of {joined(short.index)}" if sentences or some else "any difference"
        )
        sentences.append(f"the period is too short to tell whether {whose} will last.")
    if len(small):
        sentences.append(f"the difference of {joined(small.index)} is negligible.")
    return " ".join([sentences[0], *map(_capital, sentences[1:])])


def miscalibration(board: Scoreboard, name: str, prob: float) -> list[str]:
    """Say so if a model's intervals are clearly wrong: the best may still be bad."""
    k = board.names.index(name)
    covered = board.covered(prob)[k]
    if np.isnan(covered).any():
        return []
    pit, discrete = board.record.columns["pit"][k], board.discrete(k)
    if board.counts and not discrete.all():
        return []
    covered = np.where(discrete, np.abs(pit - 0.5) <= prob / 2, covered)
    if not miscalibrated(covered > 0, prob, board.record.horizon):
        return []
    return [
        f"The {percent(prob)}% intervals of {name} are too "
        f"{'wide' if covered.mean() > prob else 'narrow'}: they held {covered.mean():.0%} of the "
        f"outcomes {count(board.record.horizon, 'step')} ahead."
    ]


def without_densities(board: Scoreboard, scores: Sequence[str]) -> list[str]:
    """Compare the rows that have no log score, each on the first of the scores that it has."""
    left = {
        name
        for name, mean in zip(board.names, board.mean("log_score"), strict=True)
        if np.isnan(mean)
    }
    left.discard(board.baseline)
    lines = []
    for score in scores if left else ():
        table = board.ranked(board.differences(score), score).dropna(subset="diff_baseline")
        if names := [name for name in table.index if name in left]:
            lines.append(f"By {score}, {lasting(table.loc[names], board.baseline, score, True)}")
            left -= set(names)
    return lines


def margin(mean: float, se: float) -> str:
    """Show a difference with its standard error, if it has one."""
    text = f"{mean:+#.2g}".rstrip(".")
    return text if math.isnan(se) else f"{text} ± " + f"{se:#.2g}".rstrip(".")


def joined(names: Iterable[str], word: str = "and") -> str:
    """List names as a sentence does."""
    *most, last = names
    return f"{', '.join(most)} {word} {last}" if most else last


def _these_days(table: pd.DataFrame, baseline: str) -> str:
    best = table.index[0]
    other = table.index[1] if best == baseline else baseline
    gap = table.loc[best] if best != baseline else -table.loc[other].astype(float)
    if table["negligible"].drop(baseline).all():
        return "the models predicted equally well"
    if math.isnan(evidence := gap["log_bayes_factor"]):
        return f"{best} predicted best, by {gap['diff_baseline']:.2g} in log score on {other}"
    shown = f"{evidence:,.0f}" if evidence >= 10 else f"{evidence:.1f}"
    words = f"{best} predicted best, with a log Bayes factor of {shown} against {other}"
    # Ville's inequality: against a model that is right, this is rarely passed by any of the rest.
    if evidence < math.log((len(table) - 1) / LEVEL):
        return f"{words}, which is weak evidence"
    return words


def _confidence_set(table: pd.DataFrame) -> str:
    kept = list(table.index[table["in_confidence_set"]])
    start = f"The {percent(CONFIDENCE)}% confidence set for the best model"
    if len(kept) == 1:
        return f"{start} holds {kept[0]} alone."
    if len(kept) == len(table) > 2:
        return f"{start} holds all {len(kept)}."
    return (
        f"{start} holds {len(kept)} of {len(table)}: {kept[0]} cannot be told apart from "
        f"{joined(kept[1:], 'or')}."
    )


def _margins(table: pd.DataFrame) -> str:
    if len(table) > _MOST_MARGINS:
        return joined(table.index)
    return joined(f"{k} ({margin(r.diff_baseline, r.se_baseline)})" for k, r in table.iterrows())


def _capital(sentence: str) -> str:
    return sentence[0].upper() + sentence[1:]
