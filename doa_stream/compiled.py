"""How kernels are compiled, and where the result is kept."""

import gc
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The rest of fastmath would stop NaN from marking a missing sensor.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "doa-stream"
    with suppress(RuntimeError):  # an account without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "doa-stream"
    yield Path(tempfile.gettempdir()) / f"doa-stream-{os.getuid() if hasattr(os, 'getuid') else 'cache'}"


@cache
def _source_hash(module: str) -> bytes:
    """A hash of a module's source and that of all the kernels it imports."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = re.findall(
        r"^from (doa_stream\.(?:compiled|workspace|packed|\w+\.kernels\.\w+)) ", source.decode(), re.M
    )
    return hashlib.sha256(source + b"".join(map(_source_hash, imported))).digest()


@cache
def _cache_folder(module: str) -> Path | None:
    """A writable folder of this user's, named after the source that `module` is compiled from.

    Numba alone would not notice a change to a kernel that is called from another file.
    """
    version = _source_hash(module).hex()[:16]
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue  # the cache holds code that will be run
            (root / version).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / version).close()
            return root / version
    return None


def kernel(function: F) -> F:
    """Compile `function` at its first call, cache it on disk, and release the GIL while it runs."""
    folder, setting = _cache_folder(function.__module__), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(F, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = setting


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's code until a kernel links it in.

    Numba would link, optimise and make machine code for it, and again for every caller on the way up. Doing
    that once, in the kernel, takes a third of the time.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        """This function with all that it calls, each once."""
        whole, waiting, seen = self._final_module.clone(), list(self._linking_libraries), set()
        while waiting:
            if (library := waiting.pop()) in seen:
                continue
            seen.add(library)
            ours = isinstance(library, _Unoptimised)
            waiting += library._linking_libraries if ours else []
            whole.link_in(library._final_module if ours else library._get_module_for_linking(), preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == function.linkage.external:
                function.linkage = "linkonce_odr"
        return whole


_NEEDLESS = {
    "inline_closure_likes", "generic_rewrites", "nopython_rewrites", "inline_inlinables", "inline_overloads",
    "make_function_op_code_to_jit_function", "rewrite_semantic_constants", "dead_branch_prune",
    "literal_unroll", "with_lifting", "LiteralPropagation", "find_literally", "annotate_types",
}  # fmt: skip
"""Numba's passes for closures, array expressions and the like, which code that cannot allocate has none
of."""


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        pipelines = super().define_pipelines()
        if not self.state.flags.nrt:
            pipelines[0].passes = [one for one in pipelines[0].passes if one[0].name() not in _NEEDLESS]
        return pipelines


def inner(function: F) -> F:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(F, numba.extending.register_jitable(pipeline_class=_InnerCompiler, **_OPTIONS)(function))


def in_place(function: F) -> F:
    """As `inner`, for a function that works on given buffers. Allocating in it does not compile."""
    register = numba.extending.register_jitable(_nrt=False, pipeline_class=_InnerCompiler, **_OPTIONS)
    return cast(F, register(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why the first run is slow; and saves the tenth of it that collecting takes."""

    said = collecting = False
    depth = 0

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if not module.startswith("doa_stream."):
            return
        if not self.said:
            later = "later runs start at once" if _cache_folder(module) else "no cache folder is writable"
            print(f"doa-stream: compiling the kernels, up to a minute; {later}", file=sys.stderr)
        self.collecting = self.collecting if self.depth else gc.isenabled()
        self.said, self.depth = True, self.depth + 1
        gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("doa_stream."):
            self.depth -= 1
            if self.collecting and not self.depth:
                gc.enable()


event.register("numba:compile", _Notice())
