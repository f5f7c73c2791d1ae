"""Columns of numbers: signs, currencies, and the decimal and thousands marks.

A long column has few shapes, such as ``$1,111.11``, so the rules are applied to the shapes alone.
"""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayests._typing import Floats, Ints
from bayests.data.reading import patterns
from bayests.data.reading.grid import Column, Text, as_bytes, normalise, normalise_all
from bayests.data.reading.layout import option
from bayests.errors import DataError, DataWarning, warn

_AMOUNT = re.compile(patterns.AMOUNT, re.ASCII)
_WITH_DECIMAL = {mark: re.compile(form) for mark, form in patterns.WITH_DECIMAL.items()}


def _from_bytes(starts: Ints, data: bytes | np.ndarray) -> Text:
    offsets = pa.py_buffer(starts.astype(np.int32))
    return pa.StringArray.from_buffers(len(starts) - 1, offsets, pa.py_buffer(data))


def _shapes(cells: Text) -> tuple[list[str], Ints]:
    """Give the distinct shapes, and which each cell has. Digits become 1, but for a leading 0."""
    starts, data = as_bytes(cells)
    digit = (data >= ord("0")) & (data <= ord("9"))
    inside = np.append(False, digit | (data == ord(".")) | (data == ord(",")))
    inside[starts] = False
    ones = digit & (inside[:-1] | (data != ord("0")))
    coded = _from_bytes(starts, data + ones * (np.uint8(ord("1")) - data)).dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.intp)


class Numbers:
    """One column's numbers, checked but for their decimal mark. Typed cells keep their values."""

    def __init__(self, column: Column, missing: Sequence[str]) -> None:
        self.column, self.cells = column, column.cells
        self.notes: list[str] = []
        self._marks = [float(m) for m in missing if re.fullmatch(r"-?\d+(\.\d+)?", m)]
        self._typed = np.full(len(self.cells), np.nan)
        if column.j in column.grid.numbers:  # Their text gives way to a digit with no marks.
            self._typed = column.grid.numbers[column.j][column.rows]
            digit = pc.if_else(self._typed == 0, "0", "1")
            self.cells = pc.if_else(np.isnan(self._typed), self.cells, digit)
        if missing:
            self.cells = pc.if_else(pc.is_in(column.cells, pa.array(missing)), "", self.cells)
        self._raw, self._which = _shapes(self.cells)
        if any(re.search(r"[\uff00-\uffef]", shape) for shape in self._raw):  # full-width digits
            self.cells = normalise_all(self.cells)
            self._raw, self._which = _shapes(self.cells)
        shapes = [normalise(shape) for shape in self._raw]
        if {*shapes} & patterns.SPREADSHEET_ERRORS:
            self.notes.append("spreadsheet errors as missing values")
        self._absent = np.array([shape in patterns.MISSING for shape in shapes])
        self._raw = ["0" if normalise(raw) in patterns.MISSING else raw for raw in self._raw]
        found = [_parse(shape) for shape in self._raw]
        self._refuse(
            (match is None for match in found),
            "is not a finite number. Correct it, or, if it marks a missing value, pass it as "
            f"{option('missing', 'MARK')}.",
        )
        self._digits = [match["digits"] for match in found if match]
        self._symbols = [match["before"] + match["after"] for match in found if match]
        self._check_symbols()
        self._fits = {
            mark: np.array([bool(form.fullmatch(digits)) for digits in self._digits])
            for mark, form in _WITH_DECIMAL.items()
        }
        fitting = [mark for mark, fits in self._fits.items() if fits.all()]
        self.decimal = fitting[0] if len(fitting) == 1 else None  # if the column itself shows it

    def values(self, given: str | None, elsewhere: Callable[[], str | None]) -> Floats:
        """Read the numbers. The rest of the file is asked only if the column has two readings."""
        mark = given or self.decimal or self._settle_decimal(elsewhere)
        self._refuse(~self._fits[mark], f"is not a number with the decimal mark {mark!r}.")
        if mark == "," and not given and any("." in digits for digits in self._digits):
            self.column.refuse(  # A spreadsheet in English takes 1.234, and leaves 1.234.567.
                (abs(self._typed) < 1000) & (np.floor(self._typed) < self._typed),
                "is stored as a fraction, among text with points for thousands. If it is right, "
                f"pass {option('decimal', ',')}.",
            )
        self.notes += ["decimal commas"] if mark == "," else []
        absent = self._absent[self._which]
        text = pc.if_else(absent, "0", self.cells) if absent.any() else self.cells
        shapes, kept = self._raw, f"0123456789{mark}"
        if any("e" in digits for digits in self._digits):  # Keep the signs of exponents alone.
            symbols, kept = "".join(self._symbols), f"{kept}e+-"
            text = pc.utf8_trim(normalise_all(text), symbols)
            shapes = [normalise(shape).strip(symbols) for shape in shapes]
        if mark == "," or {*"".join(shapes)} - {*kept}:
            dropped = bytes(set(range(256)) - set(kept.encode()))
            data = as_bytes(text)[1].tobytes().translate(bytes.maketrans(b",", b"."), dropped)
            sizes = np.array([sum(char in kept for char in shape) for shape in shapes])
            text = _from_bytes(np.append(0, sizes[self._which].cumsum()), data)
        units = [re.sub(rf"{patterns.CURRENCY}|[^a-z]", "", s) for s in self._symbols]
        if any(units):  # As an exponent, 8.73M is exact.
            pairs = zip(units, self._digits, strict=True)
            self._refuse((bool(unit) and "e" in digits for unit, digits in pairs), "is unclear.")
            powers = pa.array([f"e{patterns.POWERS[unit]}" if unit else "" for unit in units])
            text = pc.binary_join_element_wise(text, powers.take(self._which), "")
        signs = np.array([-1.0 if {"-", "("} & {*s} else 1.0 for s in self._symbols])
        values = text.cast(pa.float64()).to_numpy() * signs[self._which]
        values = np.where(np.isnan(self._typed), values, self._typed)
        values[absent | np.isin(values, self._marks)] = np.nan
        self.column.refuse(np.isinf(values), "is not a finite number.")
        return values

    def _refuse(self, bad_shapes: Iterable[bool], problem: str) -> None:
        if (bad := np.array(list(bad_shapes))).any():
            self.column.refuse(bad[self._which], problem)

    def _cite(self, shapes: np.ndarray) -> str:
        return self.column.cite(int(shapes[self._which].argmax()))

    def _check_symbols(self) -> None:
        """Refuse unclear signs, two currencies, and percentages among plain numbers."""
        symbols = self._symbols
        odd = (s.count("-") + s.count("(") > 1 or s.count("(") != s.count(")") for s in symbols)
        self._refuse(odd, "is not a number: its sign is unclear.")
        currencies = [re.search(patterns.CURRENCY, s) for s in symbols]
        if first := next((match[0] for match in currencies if match), None):
            others = (bool(match and match[0] != first) for match in currencies)
            self._refuse(others, f"is not in {first.upper()}, as the cells above are.")
            self.notes.append(f"amounts in {first.upper()}")
        if any("%" in s for s in symbols):
            bare = ("%" not in s and d != "0" for s, d in zip(symbols, self._digits, strict=True))
            self._refuse(bare, "has no % sign, though other cells have one.")
            self.notes.append("percentages as written, so that 1.5% is 1.5")

    def _settle_decimal(self, elsewhere: Callable[[], str | None]) -> str:
        """Choose the decimal mark of a column that both marks fit, or explain why neither does."""
        point, comma = self._fits["."], self._fits[","]
        if not point.all():
            self._refuse(~point & ~comma, "is not a number.")
            both = f"{self._cite(~comma)} has a point, and {self._cite(~point)} has a comma"
            raise DataError(f"The decimal mark changes. {both}. Correct one of them.")
        marked = np.array([bool({".", ","} & {*digits}) for digits in self._digits])
        if not marked.any():
            return "."
        if (np.floor(self._typed) < self._typed).any():  # Text among typed fractions is like them.
            if (commas := np.array(["," in digits for digits in self._digits])).any():
                advice = f"If it is a fraction, pass {option('decimal', ',')}."
                warn(f"{self._cite(commas)} is text, read as thousands. {advice}", DataWarning)
            return "."
        if (mark := elsewhere()) is None:
            raise DataError(
                f"{self._cite(marked)} is ambiguous: nothing in the file shows whether its mark "
                f"is for decimals or thousands. Pass {option('decimal', '.', ',')}."
            )
        return mark


def _parse(shape: str) -> re.Match[str] | None:
    """Split a number into its digits and symbols. A footnote's superscript is not a digit."""
    superscript = any(not c.isascii() and re.search(r"[\d.,]", normalise(c)) for c in shape)
    return None if superscript or len(shape) >= 400 else _AMOUNT.fullmatch(normalise(shape))
