"""The sizes past which work is refused, before it can exhaust the memory."""

from bayests.errors import InputError

FILE_BYTES = 1_000_000_000
FILE_CELLS = 100_000_000
FILE_COLUMNS = 20_000


def in_bytes(n: float) -> str:
    """Word an amount of memory."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n < 999.5:
            return f"{n:.3g} {unit}"
        n /= 1000
    return f"{n:.3g} PB"


def check_limit(what: str, size: int, limit: int, memory: float, remedy: str) -> None:
    """Refuse a size past its limit, with the bytes that it would need and what to change."""
    if size > limit:
        raise InputError(
            f"Too many {what}: {size:,}, and the limit is {limit:,}. "
            f"That would need about {in_bytes(memory)} of memory. {remedy}"
        )
