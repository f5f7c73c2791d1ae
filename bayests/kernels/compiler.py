"""How every kernel is compiled, cached and handed to another kernel."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.types.function_type import CompileResultWAP

_IMPORT = re.compile(r"^from bayests\.kernels(?:\.(\w+) import| import ([\w, ]+))", re.MULTILINE)


@functools.cache
def source_hash(path: Path) -> str:
    """Hash a source file together with every kernel module that it imports, at any depth."""
    text = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    for module, modules in _IMPORT.findall(text):
        for name in (module or modules).split(","):
            imported = Path(__file__).with_name(f"{name.split()[0]}.py")
            digest.update(source_hash(imported).encode())
    return digest.hexdigest()


def kernel_hash(function: Any) -> str:
    """Identify the source that a kernel is compiled from."""
    return source_hash(Path(function.__wrapped__.__code__.co_filename))


class _Cache(FunctionCache):
    """Numba's disk cache, which on its own would outlive an edit to a callee in another file."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        sources = source_hash(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(signature, codegen), sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (AttributeError, ImportError):  # The index names a type that no longer exists.
            self.flush()
            return None


def _compile(function: Any, **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT and Path(function.__code__.co_filename).is_file():
        dispatcher._cache = _Cache(function)
    return dispatcher


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, release the GIL, divide as NumPy does, and cache on disk."""
    return _compile(function)


def leaf_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile as `kernel` a function that allocates nothing, and so need count no references.

    The counts are atomic, and chains share their data: in an inner loop they cost more than the
    arithmetic. It must return no array.
    """
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, fastmath={"contract"})


def inline_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a tiny function as part of each kernel that calls it."""
    return _compile(function, inline="always")


def vectorised_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile as `kernel`, and let sums be reordered so that loops use SIMD. NaN stays NaN."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def compile_for(function: Any, *example: Any) -> Any:
    """Compile a kernel now, on this thread, for arguments like ``example``."""
    signature = tuple(numba.typeof(argument) for argument in example)
    function.compile(signature)
    return function.overloads[signature]


def pointer(function: Any, *example: Any) -> Any:
    """Wrap a kernel so that another kernel can take it as an argument and still be cached."""
    return CompileResultWAP(compile_for(function, *example))
