"""Categorical and text regressors, as an indicator for each category but the first.

An indicator's name, such as ``offer: b vs a``, says all that is needed to make it again for later
rows, so nothing else is stored.
"""

import numbers
from collections.abc import Iterable, Sequence

import pandas as pd

from bayests._display import listing
from bayests.errors import DataError

MOST_CATEGORIES = 200


def is_categorical(column: pd.Series) -> bool:
    """Tell categories, and text of which none is a number, from numbers with a misprint."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if not (column.dtype == object or pd.api.types.is_string_dtype(column)):
        return False
    values = pd.Series(column.dropna().unique())
    texts = len(values) > 0 and all(isinstance(value, str) for value in values)
    return texts and bool(pd.to_numeric(values, errors="coerce").isna().all())


def expanded(names: Iterable[str], table: pd.DataFrame, times: pd.Index) -> tuple[str, ...]:
    """Put its indicators in place of each categorical column. The base occurs at the ``times``."""
    found: list[str] = []
    for name in names:
        if name not in table:  # A table may hold the indicators already.
            found += _indicators_of(name, table.columns) or [name]
        elif is_categorical(table[name]):
            found += _named(name, table[name], times)
        else:
            found.append(name)
    return tuple(found)


def with_indicators(
    columns: dict[str, pd.Series], names: Sequence[str], times: pd.Index | None = None
) -> dict[str, pd.Series]:
    """Add the named indicators of any columns. A new category at the ``times`` is refused."""
    made = dict(columns)
    for source, column in columns.items():
        own = [name for name in _indicators_of(source, names) if name not in columns]
        if not own or not isinstance(column, pd.Series):
            continue
        words = column.astype(object).map(_word, na_action="ignore")
        pairs = [name.removeprefix(f"{source}: ").rpartition(" vs ") for name in own]
        known = [pairs[0][2], *(pair[0] for pair in pairs)]
        new = words.notna() & ~words.isin(known)
        if (asked := new if times is None else new & column.index.isin(times)).any():
            raise DataError(
                f"The regressor {source} is {words[asked].iloc[0]!r} at "
                f"{listing(column.index[asked])}, a category that the fit has not seen. It knows "
                f"{listing(known)}. To give a new one its prior, have it in the X of the fit."
            )
        for name, word in zip(own, known[1:], strict=True):
            made[name] = (words == word).astype(float).mask(words.isna() | new)
    return made


def _indicators_of(source: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{source}: ") and " vs " in name]


def _named(name: str, column: pd.Series, times: pd.Index) -> list[str]:
    categories = column.astype("category").cat.remove_unused_categories().cat.categories
    if not 2 <= len(categories) <= MOST_CATEGORIES:
        raise DataError(
            f"A categorical regressor needs from 2 to {MOST_CATEGORIES} categories, and {name} has "
            f"{len(categories):,}: {listing(categories)}. Merge some, or leave it out."
        )
    words = list(map(_word, categories))
    base = words[int(categories.isin(column[column.index.isin(times)]).argmax())]
    return [f"{name}: {word} vs {base}" for word in words if word != base]


def _word(category: object) -> str:
    """Spell a category, alike for 2 and 2.0. The word that parts it from the base is respelled."""
    if isinstance(category, numbers.Real) and float(category).is_integer():
        return str(int(float(category)))
    return str(category).replace(" vs ", " vs. ")
