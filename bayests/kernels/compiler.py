"""How every kernel is compiled, cached and handed to another kernel.

numba would optimise each function, wrap it for Python and make machine code of it, and then do the
same to its copy in every caller. Here a kernel that another calls is only translated, and kept as
LLVM bitcode. The rest is done once, for a kernel that Python calls, with all its callees linked in.
"""

import ast
import contextlib
import functools
import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba._dispatcher import compute_fingerprint
from numba.core import caching, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, compile_result
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_PATIENCE = 120  # seconds, for another process that is compiling the same kernel

on_compiling: list[Callable[[], None]] = []
"""Each is called when one of the package's kernels is not in the cache, before it is compiled."""


@functools.cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@functools.cache
def source_hash(path: Path) -> str:
    """Hash a source file together with every kernel module that it imports, at any depth."""
    text = _source(path)
    digest = hashlib.sha256(text.encode())
    for imported in _imported_kernels(text):
        digest.update(source_hash(imported).encode())
    return digest.hexdigest()


def _imported_kernels(text: str) -> Iterator[Path]:
    """Find the files that a module imports from any of the package's ``kernels``."""
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom):  # Each name may be a module, or a member of one.
            modules = [f"{node.module}", *(f"{node.module}.{name.name}" for name in node.names)]
        elif isinstance(node, ast.Import):
            modules = [name.name for name in node.names]
        else:
            continue
        for parts in (module.split(".") for module in modules):
            if "kernels" in parts and (path := _ROOT.joinpath(*parts).with_suffix(".py")).is_file():
                yield path


def kernel_hash(function: Any) -> str:
    """Identify the source that a kernel is compiled from."""
    return source_hash(Path(function.__wrapped__.__code__.co_filename))


class _Files(caching.IndexDataCacheFile):
    """A file for each compiled version, named by its key.

    numba numbers its files through an index, and two processes that compile at once can then give
    one number to different code.
    """

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return f"{self._index_name.removesuffix('.nbi')}.{digest[:20]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(self._name(key))
        except (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError):
            return None  # It is absent or cut short, or names a type that no longer exists.

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk only costs compiling again.
            self._save_data(self._name(key), data)


class _ReadOnly(caching.InTreeCacheLocator):
    """Where nothing is writable: what was compiled at installation is read, and no more is kept."""

    def ensure_cache_path(self) -> None:
        pass


class _Places(caching.CompileResultCacheImpl):
    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
        _ReadOnly,
    )


class _Cache(caching.FunctionCache):
    """Numba's disk cache, which on its own would outlive an edit to a callee in another file."""

    _impl_class = _Places

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        _source(Path(function.__code__.co_filename))  # as imported, should it be edited later
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, None)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        sources = source_hash(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(signature, codegen), sources)

    @contextlib.contextmanager
    def alone(self, signature: Any, codegen: Any) -> Iterator[None]:
        """Wait for any process that is compiling this kernel, so that it is compiled only once."""
        path = Path(self._cache_path, self._cache_file._name(self._index_key(signature, codegen)))
        with contextlib.ExitStack() as held:
            if not path.exists():
                from filelock import FileLock

                for listener in on_compiling:
                    listener()
                with contextlib.suppress(OSError, NotImplementedError):  # A timeout is one too.
                    held.enter_context(FileLock(path.with_suffix(".lock"), _PATIENCE))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first register all that its compiler knows, which takes longer than most fits.
        # Finished code needs only the allocator.
        rtsys.initialize(context)
        found = self._load_overload(signature, context)
        # Named tuples of one name, from two modules, print alike and so share a file.
        return found if found and found.signature.args == tuple(signature) else None


class _CalleePlaces(_Places):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.callee"

    def reduce(self, result: Any) -> Any:
        result.fndesc.typemap = result.fndesc.calltypes = None
        return result.library.bitcode, result.fndesc, result.signature

    def rebuild(self, context: Any, payload: Any) -> Any:
        library = _Bitcode(context.codegen(), payload[1].qualname)
        library.bitcode, library._finalized = payload[0], True
        return _callee(context, library, *payload[1:])


class _CalleeCache(_Cache):
    _impl_class = _CalleePlaces


def _callee(context: Any, library: Any, fndesc: Any, signature: Any) -> Any:
    """Describe code that can be linked but not run. Its entry point serves only as a key."""
    described = {"library": library, "fndesc": fndesc, "signature": signature}
    return compile_result(
        target_context=context, entry_point=lambda: None, objectmode=False, lifted=(), **described
    )


class _Bitcode(JITCodeLibrary):
    """A callee. It is always linked from its bytes, so that fresh and cached ones behave alike."""

    bitcode: bytes

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        self.bitcode, self._finalized = self._final_module.as_bitcode(), True

    def _get_module_for_linking(self) -> Any:
        return llvm.parse_bitcode(self.bitcode)


class _MachineCode(JITCodeLibrary):
    """A kernel with its own copy of each callee.

    Otherwise a process would use whichever copy it met first. Copies round differently, so a seed's
    draws would depend on what had been compiled or run.
    """

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # It unpacks Python's arguments, and is not worth optimising.
            for function in module.functions:
                if not function.is_declaration and function.name.startswith("_ZN7cpython"):
                    function.attributes.update(["noinline", "optnone"])
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _MachineCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context, self.state.flags.no_compile = self.state.targetctx, True
        self.state.library = _Bitcode(context.codegen(), function.__qualname__)
        found = super().compile_extra(function)
        result = _callee(context, found.library, found.fndesc, found.signature)
        found.library.finalize()
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result

    def _compile_bytecode(self) -> Any:
        # Under a name that is the same in every process, two cached copies are linked as one.
        if path := _our_file(self.state.func_id.func):
            self.state.func_id.unique_id = int(source_hash(path)[:8], 16)
        return super()._compile_bytecode()


class _Callee(CPUDispatcher):
    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result  # and not for Python to call


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels see its `callee` in its place."""

    @functools.cached_property
    def callee(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        twin = _Callee(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)
        if _our_file(self.py_func):
            twin._cache = _CalleeCache(self.py_func)
        return twin

    def compile(self, signature: Any) -> Any:
        with contextlib.ExitStack() as stack:
            if isinstance(self._cache, _Cache):
                stack.enter_context(self._cache.alone(signature, self.targetctx.codegen()))
            if gc.isenabled():  # It would search numba's many objects, over and over.
                gc.disable()
                stack.callback(gc.enable)
            return super().compile(signature)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)


def _our_file(function: Any) -> Path | None:
    """Give the file of a kernel of ours. Only of those do we know every global that is frozen."""
    path = Path(function.__code__.co_filename)
    return path if path.is_relative_to(_ROOT / "bayests") and path.is_file() else None


def _compile(function: Any, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    options.setdefault("fastmath", False)  # Unset, it would follow the first caller.
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, targetoptions=options, pipeline_class=_Compiler)
    if _our_file(function):
        dispatcher._cache = _Cache(function)
    return dispatcher


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, release the GIL, and divide as NumPy does.

    The package's kernels are cached on disk. Yours are compiled once in each process, and so follow
    any change to the globals and the functions that they use.
    """
    return _compile(function)


def leaf_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile as `kernel` a function that allocates nothing, and so need count no references.

    The counts are atomic, and chains share their data: in an inner loop they cost more than the
    arithmetic. It must return no array.
    """
    return _compile(function, _nrt=False, fastmath={"contract"})


def inline_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a tiny function as part of each kernel that calls it."""
    return _compile(function, inline="always")


def vectorised_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile as `kernel`, and let sums be reordered so that loops use SIMD. NaN stays NaN."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


_TYPES: dict[tuple[type, bytes], Any] = {}


def _type_of(argument: Any) -> Any:
    """Remember numba's types, which take longer to work out than a short chain takes to run."""
    try:
        key = type(argument), compute_fingerprint(argument)
    except (NotImplementedError, ValueError):
        return numba.typeof(argument)
    if key not in _TYPES:
        _TYPES[key] = numba.typeof(argument)
    return _TYPES[key]


def compile_for(function: Any, *example: Any) -> Any:
    """Compile a kernel now, on this thread, for arguments like ``example``."""
    signature = tuple(map(_type_of, example))
    if signature not in function.overloads:
        function.compile(signature)
    return function.overloads[signature]
