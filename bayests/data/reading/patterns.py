"""How numbers, dates and headings are spelt. Patterns are in lower case, for both re and RE2."""

import re
import unicodedata

UNCALCULATED = "(formula with no stored value)"  # stands in a grid for such a cell of a workbook
SPREADSHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}
SPREADSHEET_ERRORS |= {"#valor!", "#núm!", "#nome?"}
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "missing", "\\n", "?"}
    | {"nd", "n/d", "n.d.", ".", "..", "...", "-", "--", "---", "\u2014", ":", "$-", "$ -", "r$ -"}
    | {"#n/a", "#n/d", "#n/a n/a", *SPREADSHEET_ERRORS}
)

CURRENCY = r"(?:r|us|u|c|a|hk|nz|cr)?\$|[€£¥₹₩₽₺]|usd|eur|brl|gbp|jpy|chf|cad|aud|cny|pln|zł|kr"
POWERS = {"k": 3, "mil": 3, "m": 6, "mi": 6, "b": 9, "bi": 9, "bn": 9}
EXPONENT = r"(?:e[-+]?\d{1,3})?"
_BEFORE = rf"[-+(]? ?(?:(?:{CURRENCY}) ?[-(]? ?)?"
_AFTER = rf"(?: ?(?:{'|'.join(POWERS)}|%))?\)?(?: ?(?:{CURRENCY}))?[-)]?"
_DIGITS = r"[.,]?\d(?:[\d.,]|[ ']\d{3})*"
AMOUNT = f"(?P<before>{_BEFORE})(?P<digits>{_DIGITS}{EXPONENT})(?P<after>{_AFTER})"


def _digits(decimal: str, thousands: str) -> str:
    grouped = [rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in thousands + " '"]
    lakhs = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if thousands == "," else []
    whole = "|".join([r"\d+", *grouped, *lakhs])
    return rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+){EXPONENT}"


WITH_DECIMAL = {".": _digits(".", ","), ",": _digits(",", ".")}
NUMBER = f"{_BEFORE}(?:{'|'.join(WITH_DECIMAL.values())}){_AFTER}"

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
)
MONTHS = {"sept": 9, "marco": 3} | {
    spelling: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|s[aá]b|dom)[a-zç-]*\.?,? )?"
_NAME = rf"(?P<name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|o|°)?"
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)"
_GAP = r"(?: de | of |, ?|\. |[-/. ])"
_QUARTER = r"(?:q|t|o? ?tri(?:m|mestre)?\.?)"

# The groups a and b are the day and the month, in an order that the whole column decides.
_DAYS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_WEEKDAY}(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]{_ANY_YEAR}",
    rf"{_WEEKDAY}{_DAY}{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_GAP}{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}?{_NAME}{_GAP}?{_DAY}",
)
_MONTHS = (
    rf"{_YEAR}{_GAP}?{_NAME}",
    rf"{_NAME}{_GAP}?{_ANY_YEAR}",
    rf"{_YEAR}(?:[-/]|[-: ]?m)(?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
)
_QUARTERS = (
    rf"{_YEAR}[-/.: ]?[qt](?P<quarter>\d)",
    rf"[qt](?P<quarter>\d){_GAP}?{_ANY_YEAR}",
    rf"(?P<quarter>\d){_QUARTER}{_GAP}?{_ANY_YEAR}",
)
_WEEK = rf"{_YEAR}-?w(?P<week>\d\d)"
DATES = (*_DAYS, *_MONTHS, *_QUARTERS, _WEEK)
YEAR = r"(?:1[6-9]|2[01])\d\d"
FISCAL_YEAR = rf"(?:fy ?)?(?P<year>{YEAR})(?: ?[-/] ?(?P<end>{YEAR}|\d\d))?"
# These look like numbers, so they are tried only on a column that is known to hold the time.
COMPACT_DATES = (
    rf"(?P<year>{YEAR})(?P<month>[01]\d)(?P<day>[0-3]\d)",
    rf"(?P<year>{YEAR})(?P<month>0[1-9]|1[0-2])",
    rf"(?P<a>\d\d?)(?P<b>\d\d)(?P<year>{YEAR})",
    rf"(?P<month>0[1-9]|1[0-2])\.?(?P<year>{YEAR})",
)
FREQUENCIES = {
    "daily": _DAYS,
    "weekly": (_WEEK,),
    "monthly": (*_MONTHS, COMPACT_DATES[1]),
    "quarterly": _QUARTERS,
    "yearly": (YEAR,),
}
BEFORE_CLOCK = r"(?:t|,? +| às | at )"
CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
CLOCK_PARTS = (
    r"^(?:(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<part>\d{1,9}))?)?"
    r"(?: ?(?P<half>[ap])m)?(?: ?(?:z|utc|gmt|(?P<sign>[-+])(?P<h>\d\d)(?::?(?P<m>\d\d))?))?)?$"
)

# Headings, as `simplify` gives them, the most telling first.
DATE_NAMES = (
    *("date", "data", "datetime", "timestamp", "datahora", "observationdate", "tradedate"),
    *("datapregao", "fecha", "datum", "dates", "ds", "dt", "dtyyyymmdd", "yyyymmdd", "yyyymm"),
    *("yearmonth", "anomes"),
)
YEAR_NAMES, MONTH_NAMES, DAY_NAMES = ("year", "ano"), ("month", "mes"), ("day", "dia")
QUARTER_NAMES, CLOCK_NAMES = ("quarter", "trimestre", "qtr"), ("time", "hora", "horario")
HOUR_NAMES = ("hour", "hora", "hr", "he", "hourending", "hourbeginning", "heure", "stunde")
TIME_NAMES = (
    *DATE_NAMES,
    *("time", "t", "period", "periodo", "timeperiod", "tempo"),
    *(*YEAR_NAMES, *QUARTER_NAMES, *MONTH_NAMES, "week", "semana", *DAY_NAMES),
)
CLOSE_NAMES = (
    *("close", "closelast", "closeprice", "closingprice", "fechamento", "precofechamento"),
    *("precodefechamento", "ultimo", "last", "lastprice", "pxlast", "zamkniecie", "cierre"),
    *("schluss", "schlusskurs", "cloture", "dernier", "chiusura", "adjclose", "adjustedclose"),
    *("price", "preco"),
)
SUMMARY = re.compile(
    r"(grand|sub)?tota|sum|soma|mean|average|avg|media|min|max|count|rows|records|highest|lowest"
    r"|source|fonte|not[ae]"
)


def simplify(name: str) -> str:
    """Strip a heading of case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())
