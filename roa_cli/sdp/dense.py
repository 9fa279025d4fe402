"""BLAS and LAPACK routines that let other threads run, and work in place on parts of a matrix.

SciPy's Python wrappers hold the interpreter's lock and copy a part. These are the same routines,
through the pointers that SciPy gives to Cython. Each matrix is of doubles, in Fortran order.
"""

import ctypes
from functools import cache
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from roa_cli.trusted.arithmetic.polynomial import Array

_NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
_POINTER = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)


@cache
def _routine(name: str) -> Any:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    signature = _NAME(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = _POINTER(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)


def _call(name: str, *arguments: Any) -> None:
    """An array stands for its address and then its leading dimension, or its stride."""
    passed: list[Any] = []
    for each in arguments:
        if isinstance(each, int):
            passed.append(ctypes.byref(ctypes.c_int(each)))
        elif isinstance(each, float):
            passed.append(ctypes.byref(ctypes.c_double(each)))
        elif hasattr(each, "strides"):
            assert each.dtype == float and (len(each) == 1 or each.strides[0] == 8)
            lead = max(each.strides[1] // 8, len(each)) if each.ndim == 2 else 1
            passed += [ctypes.c_void_p(each.ctypes.data), ctypes.byref(ctypes.c_int(lead))]
        else:
            passed.append(each)
    _routine(name)(*passed)


def add_product(alpha: float, a: Array, b: Array, keep: float, out: Array) -> None:
    """`out` becomes keep out + alpha a b'."""
    _call("dgemm", b"N", b"T", len(a), len(b), a.shape[1], alpha, a, b, float(keep), out)


def add_square(alpha: float, a: Array, keep: float, out: Array, transposed: bool = False) -> None:
    """The lower triangle of `out` becomes that of keep out + alpha a a', or a' a."""
    way, inner = (b"T", len(a)) if transposed else (b"N", a.shape[1])
    _call("dsyrk", b"L", way, len(out), inner, alpha, a, keep, out)


def factor(matrix: Array) -> bool:
    """Cholesky's factor, in the lower triangle. False if the matrix is not positive definite."""
    info = ctypes.c_int(0)
    _call("dpotrf", b"L", len(matrix), matrix, ctypes.byref(info))
    return info.value == 0


def divide(lower: Array, x: Array, transposed: bool = False) -> None:
    """The vector or matrix x becomes L^-1 x, or L'^-1 x."""
    way = b"T" if transposed else b"N"
    if x.ndim == 1:
        _call("dtrsv", b"L", way, b"N", len(x), lower, x)
    else:
        _call("dtrsm", b"L", b"L", way, b"N", *x.shape, 1.0, lower, x)


def divide_rows(lower: Array, x: Array) -> None:
    """x becomes x L'^-1."""
    _call("dtrsm", b"R", b"L", b"T", b"N", *x.shape, 1.0, lower, x)
