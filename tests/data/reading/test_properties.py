"""Series written in random layouts come back exactly, and damaged files give only our errors."""

import csv
import datetime
import io
import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError, DataWarning, InputError

MESES = ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"]
DAILY = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
    *("%Y%m%d", "%b %d, %Y", "%d %B %Y", "%d-%b-%y", "%d de {mes}. de %Y", "{serial}"),
    "{t.month}/{t.day}/%Y",
]
SPELLINGS = {
    "B": DAILY,
    "D": DAILY,
    "W": DAILY,
    "h": ["%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "{t.month}/{t.day}/%Y %I:%M %p"],
    "MS": [*DAILY, "%Y-%m", "%Y.%m", "%m/%Y", "%Y%m", "%b %Y", "{mes}/%y", "%YM%m"],
    "QS": [*DAILY, "%YQ{t.quarter}", "Q{t.quarter} %Y", "%Y T{t.quarter}", "{t.quarter}T%y"],
}


def written(seed):
    """Give a file's bytes, the series in it, and the options that state its layout."""
    rng = random.Random(seed)
    pick, maybe = rng.choice, lambda p=0.3: rng.random() < p
    freq, n = pick(list(SPELLINGS)), pick([3, 5, 12, 30, 70])
    start = pd.Timestamp("1960-01-01") + pd.Timedelta(days=rng.randrange(17_000))
    times, spelling = pd.date_range(start, periods=n, freq=freq), pick(SPELLINGS[freq])
    decimal, places, scale = pick(".,"), pick([0, 1, 2, 3, 3, 6]), pick([1, 50, 2000, 3e6])
    thousands = pick(["", "", {".": ",", ",": "."}[decimal], "\xa0", "'"])
    separator = pick(",;\t|")
    quoting = csv.QUOTE_ALL if maybe() else csv.QUOTE_MINIMAL
    if (separator, decimal, thousands) == (",", ",", "."):
        quoting = csv.QUOTE_ALL  # A bare 1.234 between commas is standard CSV, and means 1.234.
    affix, absent = (
        pick(["{}", "{}", "${}", "R$ {}", "{} €", "{}%"]),
        pick(["", "NA", "-", "null", "."]),
    )

    def spell(x):
        digits = f"{abs(x):,.{places}f}".translate({44: thousands, 46: decimal})
        return absent if np.isnan(x) else ("-" if x < 0 else "") + affix.format(digits)

    def draw():
        low = pick([-1, 0.5])
        values = [float(f"{scale * rng.uniform(low, 2):.{places}f}") for _ in range(n)]
        return [np.nan if i and maybe(0.1) else x for i, x in enumerate(values)]

    def date(t):
        serial = (t - pd.Timestamp("1899-12-30")).days
        return t.strftime(spelling.format(t=t, mes=MESES[t.month - 1], serial=serial))

    values = draw()
    columns = {pick(["Date", "DATA", "date "]): list(map(date, times))}
    columns[pick(["Close", "Último", "FECHAMENTO"])] = list(map(spell, values))
    if maybe():
        columns["Open"] = list(map(spell, draw()))
    if maybe():
        columns["Note"] = [pick(["", "ok", "ex dividend; see below", 'a "b", c']) for _ in values]
    names = rng.sample(list(columns), len(columns)) if maybe() else list(columns)
    rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    rows = rows[::-1] if maybe() else rows
    if maybe():
        rows.insert(rng.randrange(n), pick([[], [""] * len(names)]))
    units = (
        [["(unit)" if "DAT" not in name.upper() else "" for name in names]] if maybe(0.2) else []
    )
    title = pick(
        [[], [], [["Histórico de preços"], []], [["Report 7"], ["Saved", "2024-05-06"], []]]
    )
    footer = pick([[], [], [[], ["Source: the exchange"]], [["Fonte", "BCB"]]])
    text = io.StringIO()
    ending = pick(["\n", "\r\n", "\r"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*title, names, *units, *rows, *footer])
    raw = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    return raw, pd.Series(values, times), {"decimal": decimal, "dayfirst": spelling[:2] == "%d"}


def round_trips(seeds, path):
    """Count the files that were ambiguous. Each must be read once the named option is given."""
    ambiguous = 0
    for seed in seeds:
        raw, expected, truth = written(seed)
        path.write_bytes(raw)
        options = {}
        while True:
            try:
                y = bt.read_series(path, **options)
                break
            except DataError as error:
                named = [name for name in truth if f"{name}=" in str(error) and name not in options]
                if "ambiguous" not in str(error) or not named:
                    pytest.fail(f"seed {seed}: {error}")
                options[named[0]] = truth[named[0]]
        ambiguous += bool(options)
        assert y.index.equals(expected.index), seed
        np.testing.assert_array_equal(y, expected, err_msg=f"seed {seed}")
    return ambiguous


@pytest.mark.parametrize("n", [100, pytest.param(4000, marks=pytest.mark.slow)])
def test_a_random_layout_is_read_exactly_or_its_ambiguity_is_named(tmp_path, n):
    assert 0 < round_trips(range(n), tmp_path / "a.csv") < 0.2 * n


SPLINTERS = [
    *(b'"', b",", b";", b"\t", b" ", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b"-", b"."),
    *(b"9" * 30, b"e999", b"(", b"%", b"#", b":", b"/", b"T", b"0", b"\n\n", b"," * 50, b"K"),
    *("٣".encode(), "²".encode(), "İ".encode(), b"sep=", b"year", b"month", b"time", b" 25:61"),
]


def damaged(raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at, reach = rng.randrange(len(raw) + 1), rng.choice([0, 0, 1, 1, 8, 200])
        other = rng.randrange(len(raw) + 1)
        raw[at : at + reach] = rng.choice(
            [rng.choice(SPLINTERS)] * 3 + [b"", rng.randbytes(1), raw[other : other + 30]]
        )
    return raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.2 else raw


@pytest.mark.parametrize("n", [150, pytest.param(12_000, marks=pytest.mark.slow)])
def test_fuzzing_finds_only_our_own_errors(tmp_path, n):
    frame = written(0)[1].to_frame("close")
    frame.to_excel(tmp_path / "a.xlsx")
    frame.to_parquet(tmp_path / "a.parquet")
    corpus = [written(seed)[0] for seed in range(40)]
    corpus += 2 * [(tmp_path / name).read_bytes() for name in ("a.xlsx", "a.parquet")]
    corpus += 3 * [b"1.5\n2\n3\n", b"year month x\n2020 1 5\n2020 2 6\n", b",0\n0,1.5\n1,2\n2,3\n"]
    corpus += 3 * [b"date,time,x\n20200130,0930,1\n20200130,0931,2\n", b"t;x\n2012.09;1\n2012.10;2"]
    corpus += 3 * [
        b"date,hour,minute,x\n2020-01-30,23,0,1\n2020-01-30,24,0,2\n2020-01-31,1,0,3\n",
        b"Year,Close,Adj Close\n2011/12,1e3,1\n2012/13,2.5,2\n2013/14,3,3\n",
        b"Title,x\n2019,1\n2019 Q4,2\n2020 Q1,3\n2019 DEC,4\n2020 JAN,5\n",
        b",a\n201911,1.5\n201912,2\n202001,3\n\nBy year\n,a\n2019,4\n2020,5\n",
    ]
    options = [{}] * 12 + [{"header": 0}, {"header": 2}, {"footer": 1}, {"separator": " "}]
    options += [{"time": "none"}, {"decimal": ","}, {"sort": True}, {"date_format": "%Y%m%d"}]
    options += [{"table": 1}, {"table": 2}, {"frequency": "monthly"}, {"encoding": "utf-16"}]
    read, path = 0, tmp_path / "a.csv"
    for seed in range(n):
        rng = random.Random(seed)
        path.write_bytes(damaged(rng.choice(corpus), rng))
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                y = rng.choice([bt.read_series, bt.read_frame])(path, **rng.choice(options))
        except InputError:
            continue
        except Exception as error:
            pytest.fail(f"seed {seed}: {error!r} on {path.read_bytes()[:300]!r}")
        assert y.index.is_monotonic_increasing, seed
        assert y.index.is_unique, seed
        assert not np.isinf(y.to_numpy()).any(), seed
        read += 1
    assert 0.05 * n < read < 0.9 * n


CELLS = [
    *(None, True, 0, -1.5, 1e308, 2**70, 45000, 2020, 202001, 2020.1, "", "x", "1,5", "5%", "=1+1"),
    *("#N/A", "2020Q1", "FY2020", "9:30", "Date", "Hour", "Total", datetime.time(9)),
    *(datetime.timedelta(2), datetime.datetime(1900, 1, 1), datetime.datetime(9999, 12, 31, 23)),
]


@pytest.mark.parametrize("n", [30, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_workbook_with_stray_cells_is_read_or_refused(tmp_path, n):
    """Damage to a workbook's bytes seldom gets past its checksums, so the cells are changed."""
    read, path = 0, tmp_path / "a.xlsx"
    for seed in range(n):
        rng, book = random.Random(seed), openpyxl.Workbook()
        days = pd.date_range("2020-01-30", periods=rng.choice([1, 3, 8]))
        for row in [("Date", "Close"), *((day, day.day + 0.125) for day in days)]:
            book.active.append(row)
        for _ in range(rng.choice([1, 2, 8])):
            book.active.cell(rng.randint(1, 9), rng.randint(1, 3)).value = rng.choice(CELLS)
        book.save(path)
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                y = rng.choice([bt.read_series, bt.read_frame])(path)
        except InputError:
            continue
        assert y.index.is_monotonic_increasing, seed
        assert y.index.is_unique, seed
        read += 1
    assert 0.05 * n < read < 0.9 * n
