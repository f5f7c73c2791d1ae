"""The effects of a country's holidays, whose dates come from the package holidays."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayests._limits import check_states
from bayests._typing import Floats, Ints
from bayests.data.calendars import Calendar
from bayests.data.spacings import Months
from bayests.data.zones import DAY, Clock
from bayests.errors import DataError, InputError, check_count, check_flag, unknown
from bayests.models.dlm.components.base import Block, Component, Noise, identifier

_NAMING_YEARS = range(2000, 2031)  # in which a holiday that is named must occur
_MOST_DAYS = 60  # before or after


@dataclass(frozen=True, repr=False)
class Holidays(Component):
    """A regression on a country's holidays. It needs no ``X``, for the data or for a forecast.

    The coefficient ``holidays`` is added on each holiday. For monthly data, or periods longer than
    a day, it is added once for each holiday in the period.

    Parameters
    ----------
    country
        A code such as ``"BR"`` or ``"US"``, or a market such as ``"BVMF"``.
    subdivision
        A state or province, such as ``"SP"``, whose own holidays are added.
    categories
        The kinds of holiday, by default the public ones. Brazil's Carnival is among its
        ``("public", "optional")``.
    separate
        Holidays that have a coefficient of their own, by a part of their name, in English or the
        country's language: ``["Christmas"]`` gives ``holidays_Christmas``.
    before, after
        How many days on either side have coefficients, ``holidays_before1`` and so on. They are
        counted in the days that the series keeps, holidays apart. On a trading calendar whose
        holidays have no rows, use these with ``on_the_day=False``.
    on_the_day
        Whether the holiday itself has a coefficient.
    dynamic
        Whether the coefficients are random walks, which share ``sigma_holidays``.
    name, initial
        See `Component`.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.Seasonal(7) + bt.Holidays("BR", separate=["Christmas"]))
    """

    country: str
    subdivision: str | None = None
    _: KW_ONLY
    categories: Sequence[str] | None = None
    separate: Sequence[str] = ()
    before: int = 0
    after: int = 0
    on_the_day: bool = True
    dynamic: bool = False

    def __post_init__(self) -> None:
        self._set("country", _text("country", self.country).upper())
        if self.subdivision is not None:
            _text("subdivision", self.subdivision)
        if self.categories is not None:
            self._set("categories", _texts("categories", self.categories))
        self._set("separate", _texts("separate", self.separate))
        for side in ("before", "after"):
            self._set(side, days := check_count(side, getattr(self, side), minimum=0))
            if days > _MOST_DAYS:
                raise InputError(f"{side} is {days} days, and the limit is {_MOST_DAYS}.")
        if not check_flag("on_the_day", self.on_the_day) and not (self.before or self.after):
            raise InputError("With on_the_day=False, Holidays needs before= or after=.")
        if len(set(map(identifier, self.separate))) < len(self.separate):
            raise InputError(f"separate must have distinct names: {self.separate}.")
        check_states(len(self._offsets) * (1 + len(self.separate)), "Separate fewer holidays.")
        named = self._named(_NAMING_YEARS if self.separate else _NAMING_YEARS[-1:])
        for word in self.separate:
            if not any(word.casefold() in names.casefold() for names in named.values()):
                known = sorted({n for names in named.values() for n in names.split("; ")})
                raise InputError(f"In separate: {unknown('holiday', word, known)}")
        super().__post_init__()

    @property
    def _mark(self) -> str:
        return identifier(f"{self.country}_{self.subdivision or ''}")

    @property
    def _offsets(self) -> list[int]:
        return [k for k in range(-self.before, self.after + 1) if k or self.on_the_day]

    def _block(self, name: str) -> Block:
        sides = [f"_{'after' if k > 0 else 'before'}{abs(k)}" if k else "" for k in self._offsets]
        groups = [name, *(f"{name}_{identifier(word)}" for word in self.separate)]
        names = [group + side for group in groups for side in sides]
        n = len(names)
        return Block(
            F=[np.nan] * n,
            G=np.eye(n),
            states=dict(zip(names, np.eye(n), strict=True)),
            noises={name: Noise(range(n), 0.3)} if self.dynamic else {},
            start=["diffuse"] * n,
            F_at=self._indicators,
        )

    def _named(self, years: range) -> dict[int, str]:
        return _holidays(self.country, self.subdivision, self.categories, years)

    def _groups(self, years: range) -> list[Ints]:
        """Give the days that share a coefficient: the rest, and then each that is separate."""
        groups: list[list[int]] = [[] for _ in range(1 + len(self.separate))]
        for day, names in self._named(years).items():
            own = (i for i, x in enumerate(self.separate, 1) if x.casefold() in names.casefold())
            groups[next(own, 0)].append(day)
        return [np.array(sorted(days), np.int64) for days in groups]

    def _indicators(self, times: pd.Index, calendar: Calendar) -> Floats:
        """Give F (time, state)."""
        spacing, periods = calendar.spacing, isinstance(times, pd.PeriodIndex)
        by_day = calendar.daily or calendar.intraday
        if periods:
            by_day = times[0].end_time - times[0].start_time <= pd.Timedelta(days=1)
        elif spacing is None:
            by_day = isinstance(times, pd.DatetimeIndex)
        if not (by_day or periods or isinstance(spacing, Months)):
            raise DataError(
                f"{self} needs to know which days each row covers, and these times are "
                f"{calendar.name}. Index the series by dates, or by periods as in .to_period('W')."
            )
        if not by_day and self._offsets != [0]:
            raise DataError(f"In {self}, before and after need daily or intraday data.")
        days = calendar.clock.read(times) // DAY
        first, last = pd.DatetimeIndex(days[[0, -1]].astype("datetime64[D]")).year
        covered = _years_known(self.country)
        if first not in covered or last not in covered:
            raise DataError(
                f"The holidays of {self.country} are known from {covered[0]} to {covered[-1]}, and "
                f"these times run from {first} to {last}."
            )
        groups = self._groups(range(first - 1, last + 2))
        if not by_day:
            return np.column_stack([_counts(own, times, calendar) for own in groups]).astype(float)
        week, every = calendar.trading, np.concatenate(groups).astype("datetime64[D]")
        kept = np.isin(np.arange(7), np.array(week.slots) // DAY if week else np.arange(7))
        open_days, columns = np.busdaycalendar(kept, every), []
        for own in groups:
            for k in self._offsets:
                roll: Any = "backward" if k > 0 else "forward"
                moved = np.busday_offset(own.astype("M8[D]"), k, roll, busdaycal=open_days)
                columns.append(np.isin(days, moved.astype(np.int64) if k else own))
        return np.column_stack(columns).astype(float)


def _counts(days: Ints, times: pd.Index, calendar: Calendar) -> Ints:
    """Count the days that fall in the period of each time."""
    if isinstance(calendar.spacing, Months):
        rows = calendar.spacing.number(times)
        steps = calendar.spacing.number(calendar.clock.write(days * DAY + DAY // 2, times))
        return np.searchsorted(steps, rows, "right") - np.searchsorted(steps, rows, "left")
    starts, ends = (Clock().read(edge) // DAY for edge in (times.start_time, times.end_time))
    return np.searchsorted(days, ends, "right") - np.searchsorted(days, starts, "left")


@functools.lru_cache(64)
def _holidays(
    country: str, subdivision: str | None, categories: tuple[str, ...] | None, years: range
) -> dict[int, str]:
    """Give each holiday's names, in English and the country's language, by its day since 1970."""
    import holidays

    countries = holidays.list_supported_countries() | holidays.list_supported_financial()
    if country not in countries:
        raise InputError(
            unknown("country", country, (code for code in countries if len(code) != 3))
        )
    try:
        entity = holidays.country_holidays(country, subdivision, categories=categories)
    except NotImplementedError:
        raise InputError(unknown("subdivision", subdivision, countries[country])) from None
    except ValueError as error:
        known = ", ".join(holidays.country_holidays(country).supported_categories)
        raise InputError(f"{error} Known for {country}: {known}.") from None
    named: dict[int, list[str]] = {}
    for language in dict.fromkeys(["en_US", entity.default_language]):
        found = holidays.country_holidays(
            country, subdivision, list(years), language=language, categories=categories
        )
        for date, name in found.items():
            named.setdefault(int(np.datetime64(date).astype(np.int64)), []).append(name)
    return {day: "; ".join(names) for day, names in named.items()}


def _years_known(country: str) -> range:
    import holidays

    entity = holidays.country_holidays(country)
    return range(entity.start_year, entity.end_year + 1)


def _text(name: str, given: Any) -> str:
    if not isinstance(given, str) or not given:
        raise InputError(f"{name} must be text, not {given!r}.")
    return given


def _texts(name: str, given: Any) -> tuple[str, ...]:
    several = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return tuple(_text(f"Each of {name}", item) for item in several)
