"""A copy of a function in which NumPy's and Python's own functions accept traced values.

Most of NumPy asks its arguments what to do. But an array that is made with `np.array` or `np.zeros`
is never asked, and nor is any argument of `math.sin`. So the copy sees other functions under those
names. Nothing that other code sees is changed.
"""

import builtins
import math
import types
from collections.abc import Callable
from copy import copy as shallow_copy
from functools import partial, reduce
from typing import Any

import numpy as np

from roa_cli.frontends.tracing.values import (
    ENTRYWISE,
    Condition,
    TracedArray,
    UntraceableError,
    apply_ufunc,
    entrywise,
    record_of,
    require_floats,
    text_of,
    where,
    wrapped,
    written_to,
)

_LIBRARIES = ("numpy", "scipy", "control", "roa_cli")


def _objects(value: Any) -> Any:
    return np.array(value, object)


def _array(plain: Callable[..., Any], value: Any, dtype: Any = None, **options: Any) -> Any:
    """An array of floats may be filled with traced values later. One of indices is left alone."""
    if record_of(value) is not None or isinstance(value, TracedArray):
        require_floats(dtype)
        return wrapped(plain(value, object, **options))  # which is a view just where NumPy's is
    found = plain(value, dtype, **options)
    if found.dtype != float or (isinstance(value, np.ndarray) and np.shares_memory(found, value)):
        return found  # a copy would not pass on what is written to it
    return wrapped(found.astype(object))


def _filled(plain: Callable[..., Any], *given: Any, **options: Any) -> Any:
    found = plain(*given, **options)
    return wrapped(found.astype(object)) if found.dtype in (float, object) else found


def _zeros_like(x: Any, dtype: Any = None) -> Any:
    if record_of(x) is None:
        return _filled(np.zeros, np.shape(x), dtype or np.asarray(x).dtype)
    if any(isinstance(each, Condition) for each in _objects(x).flat):
        dtype = dtype or bool
    return _filled(np.zeros, np.shape(x), dtype or float)


def _clip(
    x: Any, a_min: Any = None, a_max: Any = None, out: Any = None, min: Any = None, max: Any = None
) -> Any:
    def one(value: Any, low: Any, high: Any) -> Any:
        if (
            record_of(low, high) is None
            and -math.inf < low < high < math.inf
            and (record := record_of(value))
        ):
            return record.value(f"sat({text_of(value)}, {text_of(low)}, {text_of(high)})")
        return ENTRYWISE["minimum"](ENTRYWISE["maximum"](value, low), high)

    low = next(each for each in (a_min, min, -math.inf) if each is not None)
    high = next(each for each in (a_max, max, math.inf) if each is not None)
    return written_to(out, entrywise(one, x, low, high))


def _interp(x: Any, xp: Any, fp: Any, **others: Any) -> Any:
    if record_of(xp, fp) or any(each is not None for each in others.values()):
        raise UntraceableError("np.interp needs a constant table, with no left, right or period")

    def one(value: Any) -> Any:
        if (record := record_of(value)) is None:
            return np.interp(value, np.array(xp, float), np.array(fp, float))
        return record.value(f"interp({text_of(value)}, {text_of(xp)}, {text_of(fp)})")

    return entrywise(one, x)


def _solve(a: Any, b: Any, **options: Any) -> Any:
    for name in options.keys() - {"check_finite"}:
        raise UntraceableError(f"no formula stands for solve with '{name}'")
    a, b = _objects(a), _objects(b)
    if (record := record_of(a, b)) is None:
        return np.linalg.solve(a.astype(float), b.astype(float))
    columns = b.reshape(len(a), -1).T
    found = [record.named(f"inv({text_of(a)}) @ {text_of(each)}", len(a)) for each in columns]
    return wrapped(_objects(found).T.reshape(b.shape))


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    if ord not in (None, 2) or (ord and np.ndim(x) > 1):
        raise UntraceableError("only the Euclidean norm is traced. Write the others out")
    return entrywise(ENTRYWISE["sqrt"], (_objects(x) * _objects(x)).sum(axis))


def _extreme(name: str, *values: Any) -> Any:
    return reduce(ENTRYWISE[name], values[0] if len(values) == 1 else values)


REPLACED: dict[Any, Callable[..., Any]] = {
    np.where: partial(entrywise, where),
    np.clip: _clip,
    np.interp: _interp,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.linalg.norm: _norm,
    **{each: partial(_array, each) for each in (np.array, np.asarray)},
    **{each: partial(_filled, each) for each in (np.zeros, np.ones, np.eye)},
    np.empty: partial(_filled, np.zeros),
    **dict.fromkeys((np.zeros_like, np.empty_like), _zeros_like),
    **{
        getattr(math, own): ENTRYWISE[name]
        for name in ENTRYWISE
        if hasattr(math, own := {"power": "pow"}.get(name, name.replace("arc", "a")))
    },
}
_BUILT_IN = {"min": partial(_extreme, "minimum"), "max": partial(_extreme, "maximum")}


class _Module:
    def __init__(self, module: types.ModuleType, known: dict[int, Any]) -> None:
        self._module, self._known = module, known

    def __getattr__(self, name: str) -> Any:
        return tracing(getattr(self._module, name), self._known)


def tracing(value: Any, known: dict[int, Any] | None = None) -> Any:
    """What a traced function should see in place of this. `known` has the copies made so far."""
    known = {} if known is None else known
    if isinstance(value, types.ModuleType):
        return _Module(value, known)
    if isinstance(value, np.ufunc) and value.__name__ in ENTRYWISE:
        return partial(apply_ufunc, None, value, "__call__")
    if isinstance(value, types.MethodType) and isinstance(value.__func__, types.FunctionType):
        # On a copy, so that a method which remembers a value leaves no traced one in its object.
        return types.MethodType(tracing(value.__func__, known), shallow_copy(value.__self__))
    if isinstance(value, partial):
        return partial(tracing(value.func, known), *value.args, **value.keywords)
    if not callable(value):
        return value
    if (found := next((REPLACED[each] for each in REPLACED if each is value), None)) is not None:
        return found
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    if (
        library == "scipy"
        and (own := getattr(np.linalg, getattr(value, "__name__", ""), None)) in REPLACED
    ):
        return REPLACED[own]
    if not isinstance(value, types.FunctionType) or library in _LIBRARIES:
        return value
    return known[id(value)] if id(value) in known else _copied(value, known)


def _copied(function: types.FunctionType, known: dict[int, Any]) -> types.FunctionType:
    names: dict[str, Any] = {"__builtins__": vars(builtins) | _BUILT_IN}
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    known[id(function)] = copy = types.FunctionType(
        function.__code__, names, function.__name__, function.__defaults__, cells or None
    )
    copy.__kwdefaults__, codes = function.__kwdefaults__, [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
        for name in function.__globals__.keys() & code.co_names:
            names[name] = tracing(function.__globals__[name], known)
    for cell, own in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = tracing(own.cell_contents, known)
    return copy
