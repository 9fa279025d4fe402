"""Values that record what is done to them, as text in the problem file's language."""

import math
import operator
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

_LONGEST = 120  # characters: a longer formula is given a name, so that no text grows without bound
_PARTIAL = re.compile(r"\b(sqrt|log|tan|asin|acos|atan2|inv)\(|/(?![\d.]+\))|\^(?!\d+\))")


class UntraceableError(Exception):
    """Its text says what the function does, and what to write instead."""


class Record:
    """The definitions of one trace."""

    def __init__(self, taken: Collection[str]) -> None:
        self._prefix, self._texts = "term", dict[str, str]()
        while any(name.startswith(self._prefix) for name in taken):
            self._prefix += "_"
        self._partial: set[str] = set()  # the names of formulas that may have no value
        self.time = f"{self._prefix}_of_time"  # which no formula may hold in the end

    def value(self, text: str) -> "Traced":
        return Traced(self, text) if len(text) <= _LONGEST else self.named(text, 1)[0]

    def named(self, text: str, count: int) -> list["Traced"]:
        """The entries of a formula, each under a name of its own."""
        names = [
            f"{self._prefix}{len(self._texts) + 1}" + f"_{k + 1}" * (count > 1)
            for k in range(count)
        ]
        key = self._texts.setdefault(text, ", ".join(names))
        if self.may_lack_a_value(text):
            self._partial.update(key.split(", "))
        return [Traced(self, name) for name in key.split(", ")]

    def may_lack_a_value(self, text: str) -> bool:
        return bool(_PARTIAL.search(text) or self._partial.intersection(re.findall(r"\w+", text)))

    def definitions(self, formulas: Sequence[str]) -> dict[str, str]:
        """Those that these formulas need."""
        needed, found = set(re.findall(r"\w+", " ".join(formulas))), []
        for text, key in reversed(self._texts.items()):
            if needed.intersection(key.split(", ")):
                needed.update(re.findall(r"\w+", text))
                found.append((key, text))
        return dict(reversed(found))


def text_of(value: Any) -> str:
    """Of a scalar, or of an array with any number of axes."""
    if isinstance(value, Condition):
        value = value.choose(1, 0)
    if isinstance(value, Traced):
        return value.text
    if np.ndim(value):
        return f"[{', '.join(map(text_of, value))}]"
    if isinstance(value, np.ndarray):
        return text_of(value.item())
    if not math.isfinite(number := float(value)):
        raise UntraceableError(f"it computes with {number}. Use finite numbers")
    text = repr(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)
    return f"({text})" if number < 0 else text


def record_of(*values: Any) -> Record | None:
    """None if they are all plain numbers."""
    entries = (each for value in values for each in np.asarray(value, object).flat)
    return next((each.record for each in entries if isinstance(each, _Symbolic)), None)


def _written(form: str, plain: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        if (record := record_of(*values)) is None:
            return plain(*values)
        return record.value(form.format(*map(text_of, values)))

    return apply


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, _Symbolic) and value == number


def _is_truth(value: Any) -> bool:
    return isinstance(value, Condition | bool | np.bool_)


def _on_numbers(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy keeps truth values as such, so that True + True is True. A formula would give 2."""
    count = getattr(np, name, np.exp).nin

    def apply(*values: Any) -> Any:
        if len(values) != count:
            raise UntraceableError(f"no formula stands for {name} of {len(values)} arguments")
        if all(map(_is_truth, values)) and record_of(*values) and name not in _LOGICAL:
            if name == "multiply":
                return _BOTH(*values)
            raise UntraceableError(
                f"it applies np.{name} to comparisons, which NumPy does not take as numbers. "
                "Write each as np.where(condition, 1.0, 0.0)"
            )
        return function(*values)

    return apply


def _add(a: Any, b: Any) -> Any:
    return b if _is(a, 0) else a if _is(b, 0) else _written("({} + {})", operator.add)(a, b)


def _multiply(a: Any, b: Any) -> Any:
    for zero, other in ((a, b), (b, a)):  # 0 times a formula has a value only where that has one
        is_partial = isinstance(other, Traced) and other.record.may_lack_a_value(other.text)
        if _is(zero, 0) and not is_partial:
            return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else _written("({}*{})", operator.mul)(a, b)


def _compared(sign: str, plain: Callable[..., Any]) -> Callable[..., Any]:
    def apply(a: Any, b: Any) -> Any:
        if (record := record_of(a, b)) is None:
            return plain(a, b)
        start = f"where({text_of(a)} {sign} {text_of(b)}"
        return Condition(record, lambda p, q: record.value(f"{start}, {text_of(p)}, {text_of(q)})"))

    return apply


def where(condition: Any, p: Any, q: Any) -> Any:
    if isinstance(condition, Traced):
        raise UntraceableError("it takes a state for a truth value. Compare it, as in x > 0")
    if isinstance(condition, Condition) and _is_truth(p) and _is_truth(q):
        raise UntraceableError("it chooses between truth values. Join them with & and |")
    return condition.choose(p, q) if isinstance(condition, Condition) else p if condition else q


def _logical(choice: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        record = record_of(*values)
        return Condition(record, lambda p, q: choice(*values, p, q)) if record else plain(*values)

    return apply


def _extreme(name: str, ignored: float) -> Callable[..., Any]:
    plain = _written(name + "({}, {})", {"min": min, "max": max}[name])
    return lambda a, b: b if _is(a, ignored) else a if _is(b, ignored) else plain(a, b)


def _never_equal(a: Any, b: Any) -> Any:
    raise UntraceableError("it tests a state for equality. Use < or >, within np.where")


_FORMS = {
    **{
        name: name + "({})"
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign"]
    },
    **{f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("absolute", "fabs"), "abs({})"),
    **dict.fromkeys(("power", "float_power"), "({}^{})"),
    **dict.fromkeys(("deg2rad", "radians"), "({}*pi/180)"),
    **dict.fromkeys(("rad2deg", "degrees"), "({}*180/pi)"),
    **dict.fromkeys(("positive", "conjugate"), "{}"),
    "subtract": "({} - {})",
    "divide": "({}/{})",
    "negative": "(-{})",
    "square": "({}^2)",
    "reciprocal": "(1/{})",
    "arctan2": "atan2({}, {})",
    "hypot": "sqrt({}^2 + {}^2)",
    "expm1": "(exp({}) - 1)",
    "exp2": "exp({}*log(2))",
    "log1p": "log(1 + {})",
    "log2": "(log({})/log(2))",
    "log10": "(log({})/log(10))",
    "arcsinh": "log({0} + sqrt({0}^2 + 1))",
    "heaviside": "where({0} > 0, 1, where({0} < 0, 0, {1}))",
}
_BOTH = _logical(lambda a, b, p, q: where(a, where(b, p, q), q), np.logical_and)
_EITHER = _logical(lambda a, b, p, q: where(a, p, where(b, p, q)), np.logical_or)
_NOT = _logical(lambda a, p, q: where(a, q, p), np.logical_not)
_LOGICAL = ("logical_and", "bitwise_and", "logical_or", "bitwise_or", "logical_not", "invert")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _written(form, getattr(np, name)) for name, form in _FORMS.items()},
    **dict.fromkeys(("minimum", "fmin"), _extreme("min", math.inf)),
    **dict.fromkeys(("maximum", "fmax"), _extreme("max", -math.inf)),
    **dict.fromkeys(("logical_and", "bitwise_and"), _BOTH),
    **dict.fromkeys(("logical_or", "bitwise_or"), _EITHER),
    **dict.fromkeys(("logical_not", "invert"), _NOT),
    **dict.fromkeys(("equal", "not_equal"), _never_equal),
    "add": _add,
    "multiply": _multiply,
    "expit": _written("sigmoid({})", lambda x: 1 / (1 + math.exp(-x))),
    "less": _compared("<", operator.lt),
    "less_equal": _compared("<=", operator.le),
    "greater": _compared(">", operator.gt),
    "greater_equal": _compared(">=", operator.ge),
}
# By the name of NumPy's function: what it does to single entries.
ENTRYWISE = {name: _on_numbers(name, function) for name, function in _FUNCTIONS.items()}


def _plain(value: Any) -> Any:
    """As an ordinary array of objects, on which NumPy's own code runs."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, _Symbolic):
        (boxed := np.empty((), object))[()] = value
        return boxed
    return value.view(np.ndarray) if isinstance(value, TracedArray) else value


def wrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray) if value.ndim else value[()]
    return value


def entrywise(function: Callable[..., Any], *values: Any) -> Any:
    arrays = np.broadcast_arrays(*(np.asarray(_plain(each), object) for each in values))
    found = np.empty(arrays[0].shape, object)
    for index in np.ndindex(found.shape):
        found[index] = function(*(each[index] for each in arrays))
    return wrapped(found)


def require_floats(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) not in (float, object):
        raise UntraceableError(f"it rounds a state to {np.dtype(dtype)}. Keep it as a float")


def written_to(out: Any, found: Any) -> Any:
    """As NumPy's `out`."""
    if out is not None:
        out[...] = found
    return found if out is None else out


def apply_ufunc(
    _: Any, ufunc: np.ufunc, method: str, *values: Any, out: Any = None, **options: Any
) -> Any:
    if method == "__call__" and len(values) == ufunc.nin + 1 and out is None:
        values, out = values[:-1], values[-1]
    require_floats(options.pop("dtype", None))
    known = ("axis", "keepdims") if method == "reduce" else ()
    for name, value in options.items():
        if name not in known and (name, value is True) != ("where", True):
            raise UntraceableError(f"no formula stands for np.{ufunc.__name__} with '{name}'")
    options.setdefault("axis", 0)
    if ufunc is np.matmul:
        found = wrapped(np.matmul(*(np.asarray(_plain(each), object) for each in values)))
    elif (function := ENTRYWISE.get(ufunc.__name__)) is None:
        raise UntraceableError(f"no formula stands for np.{ufunc.__name__}")
    elif method == "__call__":
        found = entrywise(function, *values)
    elif method == "reduce" and options.get("axis") is None:
        found = reduce(function, _plain(values[0]).flat)
        if options.get("keepdims"):
            found = wrapped(np.full((1,) * np.ndim(values[0]), _plain(found), object))
    elif method == "reduce" and isinstance(axis := options["axis"], int):
        rows = np.moveaxis(_plain(values[0]), axis, 0)
        found = reduce(lambda a, b: entrywise(function, a, b), rows)
        found = np.expand_dims(found, axis) if options.get("keepdims") else found
    else:
        raise UntraceableError(f"no formula stands for np.{ufunc.__name__}.{method}")
    return written_to(out[0] if isinstance(out, tuple) else out, found)


def _function(_: Any, function: Any, types: Any, values: Any, options: Any) -> Any:
    from roa_cli.frontends.tracing.replacements import REPLACED

    if function in REPLACED:
        return REPLACED[function](*values, **options)
    return wrapped(function._implementation(*_plain(values), **options))


class _Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    record: Record
    shape, ndim, size = (), 0, 1
    __array_ufunc__, __array_function__ = apply_ufunc, _function
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise UntraceableError(
            "it decides something by a state, as an `if` does, and a trace would see only one "
            "branch. Write np.where(condition, a, b), np.clip, np.minimum or np.maximum"
        )

    def __float__(self) -> float:
        raise UntraceableError(
            "it turns a state into a plain number. Use NumPy's functions, and build the result "
            "with np.array([...])"
        )

    def __getattr__(self, name: str) -> Any:
        """NumPy calls x.sin() for the sine of an ordinary array's objects."""
        if name not in ENTRYWISE:
            raise AttributeError(f"a traced state has no '{name}'")
        return lambda *others: ENTRYWISE[name](self, *others)

    def item(self) -> Any:
        return self


# A scalar is never changed in place: x += 1 makes a new one.
for _name in ("add", "sub", "mul", "truediv", "pow", "and", "or"):
    setattr(_Symbolic, f"__i{_name}__", getattr(_Symbolic, f"__{_name}__"))


@dataclass(eq=False)
class Traced(_Symbolic):
    record: Record
    text: str


@dataclass(eq=False)
class Condition(_Symbolic):
    record: Record
    choose: Callable[[Any, Any], Any]  # the first value where it holds, and else the second


class TracedArray(np.ndarray):
    __array_ufunc__, __array_function__ = apply_ufunc, _function  # type: ignore[assignment]

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        require_floats(dtype)
        return self.copy() if copy else self

    def clip(self, *limits: Any, **named: Any) -> Any:
        return np.clip(self, *limits, **named)
