"""The encoding of a text file."""

import re
from contextlib import suppress

import numpy as np
from charset_normalizer import from_bytes

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# In cp1252: four accented letters in a row, an unused byte, or a symbol inside a word.
_NOT_WESTERN = rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\x82-\x89\x8b\x8e][a-z]"


def to_utf8(raw: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """Give a file's text in UTF-8 with no byte-order mark, and the encoding that was taken."""
    cut = raw.find(b"\n", 100_000) + 1  # A long file seldom needs more than its headings decoded.
    if not cut or encoding or b"\0" in raw[:cut] or np.frombuffer(raw, "u1")[cut - 1 :].max() > 127:
        cut = len(raw)
    name = encoding or _detect(raw[:cut])
    text = raw[:cut].decode(name, "strict" if encoding else "replace")
    head = text.removeprefix("\ufeff").encode()
    return raw if head == raw[:cut] else b"".join([head, memoryview(raw)[cut:]]), name


def _detect(raw: bytes) -> str:
    """Take UTF-8, or else cp1252, if it fits, and leave the rest to charset_normalizer.

    A table has too few words for statistics alone, which take a euro sign in UTF-8 for cp1252,
    and Portuguese for Cyrillic.
    """
    head = raw[:100_000]
    if b"\0" in head.rstrip(b"\0"):
        match = from_bytes(head, cp_isolation=_WIDE, threshold=float("inf")).best()
    else:
        with suppress(UnicodeDecodeError):
            raw.decode()
            return "utf-8"
        words = b"\n".join(line for line in head.splitlines() if not line.isascii())
        match = from_bytes(words).best() if re.search(_NOT_WESTERN, words) else None
    return "cp1252" if match is None else match.encoding.replace("_", "-")
