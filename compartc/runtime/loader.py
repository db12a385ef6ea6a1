"""The address of a function's machine code: already loaded, from the cache, or else compiled now."""

import hashlib
import logging
import os
import threading
from collections.abc import Callable
from functools import cache as once
from pathlib import Path
from typing import Any, NamedTuple

from compartc import cache
from compartc.runtime import compiler

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("solvers/**/*.py", "numerics.py", "runtime/compiler.py", "runtime/direct_ir.py")
_TARGET_SETTINGS = ("NUMBA_ENABLE_AVX", "NUMBA_OPT")


class _Loaded(NamedTuple):
    address: int
    engine: Any  # it owns the machine code


_lock = threading.RLock()
_loaded: dict[tuple[str, int], _Loaded] = {}


def model_function(name: str, source: str, lanes: int) -> int:
    return _address(source, lanes, lambda key: compiler.compile_generated(name, source, key, lanes), "the model")


def solver_part(path: str, lanes: int) -> int:
    """`path` is the module within `compartc.solvers`, and the function."""
    what = "the solver. This happens once on each machine"
    return _address(path, lanes, lambda _key: compiler.compile_part(path, lanes), what)


def pack_width() -> int:
    """Two vector registers on x86: one leaves the processor waiting for results, and four overflow its registers."""
    return 16 if "+avx512f" in compiler.processor()[1] else 8


def _address(text: str, lanes: int, build: Callable[[str], bytes], what: str) -> int:
    if (text, lanes) not in _loaded:
        with _lock:
            if (text, lanes) not in _loaded:
                key = hashlib.sha256(f"{_environment()} {lanes} {text}".encode()).hexdigest()[:32]
                if (code := cache.read(key)) is None:
                    logging.getLogger("compartc").info(f"Compiling {what}")
                    cache.write(key, code := build(key))
                _loaded[text, lanes] = _load(code)
    return _loaded[text, lanes].address


def _load(code: bytes) -> _Loaded:
    """Each object has an engine of its own, since objects from different processes may use the same symbols."""
    import llvmlite.binding as llvm

    machine = compiler.target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _Loaded(engine.get_function_address(compiler.ENTRY), engine)


@once
def _environment() -> str:
    """All that machine code depends on besides its own source, each with its reason."""
    import llvmlite.binding as llvm

    digest = hashlib.sha256()
    for path in sorted(each for pattern in _SOURCES for each in _PACKAGE.glob(pattern)):
        digest.update(path.read_bytes())  # any of it may be inlined
    object_format = llvm.get_process_triple(), llvm.llvm_version_info
    processor = compiler.processor()  # a home folder may be shared by different machines
    settings = [os.environ.get(name) for name in _TARGET_SETTINGS]  # numba can be told to compile otherwise
    return repr([digest.hexdigest(), object_format, processor, settings])
