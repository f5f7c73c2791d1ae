"""Columns of numbers: signs, currencies, and the decimal and thousands marks.

A long column has few shapes, such as ``$1,111.11``. The rules are applied to the shapes, and the
digits are then gathered from the whole column in one pass.
"""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayests._typing import Floats, Ints
from bayests.data.reading import spellings
from bayests.data.reading.grid import Column, Text, buffers, fold, folded
from bayests.data.reading.layout import option
from bayests.errors import DataError

_AMOUNT = re.compile(spellings.AMOUNT, re.ASCII)
_WITH_DECIMAL = {mark: re.compile(form) for mark, form in spellings.WITH_DECIMAL.items()}


def _strings(starts: Ints, data: bytes | np.ndarray) -> Text:
    return pa.StringArray.from_buffers(len(starts) - 1, pa.py_buffer(starts), pa.py_buffer(data))


def _shapes(cells: Text) -> tuple[list[str], Ints]:
    """Turn every digit into 1, but for a zero that starts a cell or follows a sign or a symbol."""
    starts, data = buffers(cells)
    digit = data - np.uint8(48) < 10
    inside = np.append(False, data - np.uint8(44) < 14)  # after a digit or a mark
    inside[1:] &= data != 45
    inside[starts] = False
    ones = digit & (inside[:-1] | (data != 48))
    coded = _strings(starts, data + ones * (np.uint8(49) - data)).dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.intp)


class Amounts:
    """One column's numbers, checked but for their decimal mark."""

    def __init__(self, column: Column, missing: Sequence[str]) -> None:
        self.column, self.cells = column, column.cells
        self.notes: list[str] = []
        self._marks = [float(m) for m in missing if re.fullmatch(r"-?\d+(\.\d+)?", m)]
        if missing:
            self.cells = pc.if_else(pc.is_in(self.cells, pa.array(missing)), "", self.cells)
        self._raw, self._which = _shapes(self.cells)
        if any(re.search(r"[\uff00-\uffef]", shape) for shape in self._raw):  # full-width digits
            self.cells = folded(self.cells)
            self._raw, self._which = _shapes(self.cells)
        shapes = [fold(shape) for shape in self._raw]
        shapes = ["#div/0!" if shape == "#div/1!" else shape for shape in shapes]
        if any(shape in spellings.SPREADSHEET_ERRORS for shape in shapes):
            self.notes.append("spreadsheet errors as missing values")
        self._absent = np.array([shape in spellings.MISSING for shape in shapes])
        shapes = ["0" if shape in spellings.MISSING else shape for shape in shapes]
        found = [_AMOUNT.fullmatch(shape) if len(shape) < 400 else None for shape in shapes]
        self._refuse(
            (match is None or _odd(raw) for match, raw in zip(found, self._raw, strict=True)),
            "is not a finite number. Correct it, or, if it marks a missing value, pass it as "
            f"{option('missing', 'MARK')}.",
        )
        self._digits = [match["digits"] for match in found if match]
        self._around = [match["before"] + match["after"] for match in found if match]
        self._check_units()
        self._fits = {
            mark: np.array([bool(form.fullmatch(digits)) for digits in self._digits])
            for mark, form in _WITH_DECIMAL.items()
        }

    @property
    def decimal(self) -> str | None:
        """The decimal mark that the column shows, if only one reads all of it."""
        fitting = [mark for mark, fits in self._fits.items() if fits.all()]
        return fitting[0] if len(fitting) == 1 else None

    def values(self, given: str | None, elsewhere: Callable[[], str | None]) -> Floats:
        """Read the numbers. The rest of the file is asked only if the column has two readings."""
        mark = given or self.decimal or self._undecided(elsewhere)
        self._refuse(~self._fits[mark], f"is not a number with the decimal mark {mark!r}.")
        self.notes += ["decimal commas"] if mark == "," else []
        text, kept = self.cells, f"0123456789{mark}"
        if self._absent.any():
            text = pc.if_else(self._absent[self._which], "0", text)
        raws = ["0" if absent else raw for raw, absent in zip(self._raw, self._absent, strict=True)]
        signs = np.array([-1.0 if {"-", "("} & {*around} else 1.0 for around in self._around])
        units = [re.sub(rf"{spellings.CURRENCY}|[^a-z]", "", around) for around in self._around]
        if any("e" in digits for digits in self._digits):
            self._refuse(
                (bool(around.strip("+-")) for around in self._around),
                "has a symbol, among exponents.",
            )
            text = pc.utf8_rtrim(pc.utf8_ltrim(folded(text), "+-"), "-")
            raws, kept = [fold(raw).lstrip("+-").rstrip("-") for raw in raws], f"{kept}e+-"
        sizes = np.array([sum(char in kept for char in raw) for raw in raws], np.int32)
        if mark == "," or any(size != len(raw) for size, raw in zip(sizes, raws, strict=True)):
            dropped = bytes(set(range(256)) - set(kept.encode()))
            data = buffers(text)[1].tobytes().translate(bytes.maketrans(b",", b"."), dropped)
            text = _strings(np.append(np.int32(0), sizes[self._which].cumsum(dtype=np.int32)), data)
        if any(units):  # As an exponent, 8.73M is exact.
            powers = pa.array([str(spellings.POWERS.get(unit, 0)) for unit in units])
            text = pc.binary_join_element_wise(text, powers.take(self._which), "e")
        values = (
            text.cast(pa.float64()).to_numpy() * np.where(self._absent, np.nan, signs)[self._which]
        )
        self.column.refuse(np.isinf(values), "is not a finite number.")
        values[np.isin(values, self._marks)] = np.nan
        return values

    def _refuse(self, bad: Iterable[bool], problem: str) -> None:
        if (shapes := np.array(list(bad))).any():
            self.column.refuse(shapes[self._which], problem)

    def _cite(self, shapes: Iterable[bool]) -> str:
        return self.column.cite(int(np.array(list(shapes))[self._which].argmax()))

    def _check_units(self) -> None:
        self._refuse(
            (a.count("-") + a.count("(") > 1 or a.count("(") != a.count(")") for a in self._around),
            "is not a number: its sign is unclear.",
        )
        currencies = [re.search(spellings.CURRENCY, around) for around in self._around]
        if first := next((match[0] for match in currencies if match), None):
            others = (bool(match and match[0] != first) for match in currencies)
            self._refuse(others, f"is not in {first.upper()}, as the cells above are.")
            self.notes.append(f"amounts in {first.upper()}")
        if any("%" in around for around in self._around):
            pairs = zip(self._around, self._digits, strict=True)
            bare = ("%" not in around and digits != "0" for around, digits in pairs)
            self._refuse(bare, "has no % sign, though other cells have one.")
            self.notes.append("percentages as written, so that 1.5% is 1.5")

    def _undecided(self, elsewhere: Callable[[], str | None]) -> str:
        point, comma = self._fits["."], self._fits[","]
        if not point.all():
            self._refuse(~point & ~comma, "is not a number.")
            raise DataError(
                f"The decimal mark changes. {self._cite(~comma)} has a point, "
                f"and {self._cite(~point)} has a comma. Correct one of them."
            )
        marked = [bool({".", ","} & {*digits}) for digits in self._digits]
        if not any(marked):
            return "."
        if (mark := elsewhere()) is None:
            raise DataError(
                f"{self._cite(marked)} is ambiguous: nothing in the file shows whether its mark "
                f"is for decimals or thousands. Pass {option('decimal', '.', ',')}."
            )
        return mark


def _odd(shape: str) -> bool:
    """Tell a character that only folds into a digit or a mark, as a footnote's superscript does."""
    return (
        any(not c.isascii() and re.search(r"[\d.,]", fold(c)) for c in shape)
        and fold(shape) not in spellings.MISSING
    )
