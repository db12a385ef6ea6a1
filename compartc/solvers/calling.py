"""Calling a compiled part from Python. The call releases the interpreter's lock."""

import ctypes

PART = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)


def address_of(callback: object) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0  # type: ignore[arg-type]
