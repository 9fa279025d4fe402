"""The nodes of an ONNX graph as steps in the formulas' language.

Each tensor is kept as one flat vector. So a reshape changes only the shape that is remembered, and
every layer is a matrix times a vector. A constant vector that is computed, as in p(x) - p(0), stays
a formula too, so that it cancels in real arithmetic as it does on the target.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.networks import INPUT, MOST_WEIGHTS
from roa_cli.trusted.text import printable, shorten

_FUNCTIONS = {
    **{name: name.lower() for name in ("Relu", "Tanh", "Sigmoid", "Abs", "Exp")},
    "Neg": "-",
}
_SIGNS = {"Add": "+", "Sum": "+", "Sub": "-", "Mul": "*", "Div": "/"}
# These only copy entries of their first argument.
_MOVES = (
    *("Identity", "Dropout", "Cast", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose"),
    *("Expand", "Gather", "Slice"),
)
_LAYERS = ("Gemm", "MatMul", "Conv", "LeakyRelu", "Clip", "Min", "Max")
OPERATIONS = (*_FUNCTIONS, *_SIGNS, *_MOVES, *_LAYERS)
_FLOATS = (np.float32, np.float64)
_NOT_A_LAYER = "a product is not a constant matrix times one vector."


def unsupported(operation: str) -> InputError:
    return InputError(
        f"the operation '{shorten(printable(operation))}' is not supported. Those that are: "
        f"{', '.join(sorted(OPERATIONS))}."
    )


@dataclass(frozen=True)
class _Signal:
    name: str
    shape: tuple[int, ...]
    constant: Array | None = None  # its value, if it does not depend on the input

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def _moves(value: Any) -> bool:
    return isinstance(value, _Signal) and value.constant is None


def _plain(value: Any) -> Any:
    """A constant as an array."""
    return value.constant if isinstance(value, _Signal) and not _moves(value) else value


class Steps:
    def __init__(
        self,
        source: str,
        values: Mapping[str, Array],
        run: Callable[[Any, list[Any]], Array],
        attribute: Callable[[Any], Any],
    ) -> None:
        """`values` holds every tensor for some input, and `run` evaluates one node."""
        self._values, self._run, self._attribute = values, run, attribute
        self._known: dict[str, Any] = {**values, source: _Signal(INPUT, values[source].shape)}
        self._inputs = values[source].size
        self._weights: dict[str, Array] = {}
        self._steps: dict[str, str] = {}
        self._require_floats(values[source])

    def add(self, node: Any) -> None:
        kind, value = node.op_type, self._values[node.output[0]]
        arguments = [self._known[name] if name else None for name in node.input]
        if kind in ("Shape", "Size"):
            return
        if any(map(_moves, arguments)):
            self._require_floats(value)
            self._known[node.output[0]] = _Signal(self._apply(node, *arguments).name, value.shape)
            return
        is_vector = value.dtype in _FLOATS and value.size in (1, *value.shape)
        is_computed = kind in OPERATIONS and (
            kind not in _MOVES or isinstance(arguments[0], _Signal)
        )
        if is_vector and is_computed:
            with suppress(InputError):  # then it is folded in floats
                name = self._apply(node, *arguments).name
                self._known[node.output[0]] = _Signal(name, value.shape, value)

    def network(self, output: str) -> dict[str, Any]:
        """With only the steps and weights that the output uses."""
        if not _moves(last := self._known[output]):
            raise InputError("its output does not depend on its input.")
        used = {self._step(last.name, last.shape).name}
        for name, formula in reversed(self._steps.items()):
            used.update(re.findall(r"\b[aw]\d+", formula) if name in used else ())
        weights = {name: array for name, array in self._weights.items() if name in used}
        if sum(map(np.size, weights.values())) > MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")

        def written(array: Array) -> str | list[str]:
            rows = [" ".join(map(repr, row)) for row in np.atleast_2d(array).tolist()]
            return rows if array.ndim == 2 else rows[0]

        return {
            "inputs": str(self._inputs),
            "weights": {name: written(array) for name, array in weights.items()},
            "steps": {name: formula for name, formula in self._steps.items() if name in used},
        }

    @staticmethod
    def _require_floats(value: Array) -> None:
        if value.dtype not in _FLOATS:
            raise InputError(
                f"it computes in {value.dtype}, whose rounding is too coarse to pass over. Export "
                "the network in floats of 32 or 64 bits."
            )

    def _weight(self, array: Any) -> str:
        if not np.isfinite(array := np.asarray(array, float)).all():
            raise InputError("a weight is not a finite number.")
        self._weights[name := f"w{len(self._weights) + 1}"] = array
        return name

    def _step(self, formula: str, shape: tuple[int, ...]) -> _Signal:
        self._steps[name := f"a{len(self._steps) + 1}"] = formula
        return _Signal(name, shape)

    def _entrywise(self, form: str, *values: Any) -> _Signal:
        shapes = (v.shape if isinstance(v, _Signal) else np.shape(v) for v in values)
        shape, names = np.broadcast_shapes(*shapes), []
        for each in values:
            if isinstance(each, _Signal) and each.size in (1, math.prod(shape)):
                names.append(each.name)
            elif _moves(each):
                raise InputError("a layer is broadcast to a matrix, which no dense network does.")
            else:
                each = _plain(each)
                spread = each if np.size(each) == 1 else np.broadcast_to(each, shape)
                names.append(self._weight(np.ravel(spread)))
        return self._step(form.format(*names), shape)

    def _layer(self, matrix: Array, x: Any, shape: tuple[int, ...]) -> _Signal:
        name = x.name if isinstance(x, _Signal) else self._weight(np.ravel(x))
        return self._step(f"{self._weight(matrix)} @ {name}", shape)

    def _product(self, a: Any, b: Any) -> _Signal:
        """The matrix is read off by multiplying each unit vector, so broadcasting is NumPy's."""
        on_left = _moves(a) or (not _moves(b) and a.size <= b.size)
        x, other = (a, _plain(b)) if on_left else (b, _plain(a))
        inner = x.shape[-1] if on_left else x.shape[-2:][0]
        if _moves(other) or x.size != inner:
            raise InputError(_NOT_A_LAYER)
        units = (np.eye(1, inner, k).reshape(x.shape) for k in range(inner))
        columns = [unit @ other if on_left else other @ unit for unit in units]
        return self._layer(np.column_stack([np.ravel(c) for c in columns]), x, np.shape(columns[0]))

    def _moved(self, node: Any, x: Any, *others: Any) -> _Signal:
        """The entries are numbered and put through the node, to see where each goes."""
        if not isinstance(x, _Signal) or any(map(_moves, others)):
            raise InputError(f"the operation '{node.op_type}' takes its indices from the input.")
        if node.op_type == "Dropout" and any(
            each is not None and np.any(_plain(each)) for each in others[1:]
        ):
            raise InputError(
                "the operation 'Dropout' is in training mode. Export it for inference."
            )
        numbers = np.arange(x.size, dtype=np.float32).reshape(x.shape)
        places = self._run(node, [numbers, *map(_plain, others)])
        if np.array_equal(places.ravel(), numbers.ravel()):
            return _Signal(x.name, places.shape)
        if places.size * x.size > MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")
        return self._layer(places.reshape(-1, 1) == numbers.ravel(), x, places.shape)

    def _apply(self, node: Any, *arguments: Any) -> _Signal:
        kind, x = node.op_type, arguments[0]
        options = {each.name: self._attribute(each) for each in node.attribute}
        if kind in _MOVES:
            return self._moved(node, *arguments)
        if kind in _FUNCTIONS:
            return self._entrywise(f"{_FUNCTIONS[kind]}({{}})", x)
        if kind in _SIGNS:
            return self._entrywise(f" {_SIGNS[kind]} ".join(["{}"] * len(arguments)), *arguments)
        if kind in ("Min", "Max"):
            form = f"{kind.lower()}({', '.join(['{}'] * len(arguments))})"
            return self._entrywise(form, *arguments)
        if kind == "LeakyRelu":
            slope = np.float32(options.get("alpha", 0.01))
            return self._entrywise(
                f"{'max' if slope <= 1 else 'min'}({{0}}, {{1}}*{{0}})", x, slope
            )
        if kind == "Clip":
            low, high = (*arguments[1:], None, None)[:2]
            x = x if isinstance(x, _Signal) else self._entrywise("{}", x)
            for name, end in (("max", options.get("min", low)), ("min", options.get("max", high))):
                if end is not None and (_moves(end) or abs(_plain(end)) < np.finfo(np.float32).max):
                    x = self._entrywise(f"{name}({{}}, {{}})", x, end)
            return x
        if kind == "MatMul":
            return self._product(*arguments)
        if kind == "Gemm":
            return self._gemm(options, *arguments)
        if kind == "Conv":
            return self._convolution(options, *arguments)
        raise unsupported(kind)

    def _gemm(self, options: Mapping[str, Any], a: Any, b: Any, bias: Any = None) -> _Signal:
        def transposed(value: Any) -> Any:
            if not isinstance(value, _Signal) or value.size not in value.shape:
                if _moves(value):
                    raise InputError(_NOT_A_LAYER)
                return _plain(value).T
            constant = None if value.constant is None else value.constant.T
            return _Signal(value.name, value.shape[::-1], constant)

        pairs = (a, "transA"), (b, "transB")
        y = self._product(*(transposed(v) if options.get(key) else v for v, key in pairs))
        if options.get("alpha", 1) != 1:
            y = self._entrywise("{}*{}", y, options["alpha"])
        if bias is not None and options.get("beta", 1) != 1:
            return self._entrywise("{} + {}*{}", y, bias, options["beta"])
        return y if bias is None else self._entrywise("{} + {}", y, bias)

    def _convolution(
        self, options: Mapping[str, Any], x: Any, kernel: Any, bias: Any = None
    ) -> _Signal:
        padded = options.get("auto_pad", b"").startswith(b"SAME") and max(x.shape[2:]) > 1
        covers = x.shape[0] == 1 and kernel.shape[1:] == x.shape[1:]
        if _moves(kernel) or _moves(bias) or not covers or any(options.get("pads", ())) or padded:
            raise InputError(
                "the operation 'Conv' is supported only as a dense layer, whose kernel covers its "
                "input."
            )
        kernel = _plain(kernel)
        shape = (1, len(kernel), *[1] * (kernel.ndim - 2))
        y = self._layer(kernel.reshape(len(kernel), -1), x, shape)
        return y if bias is None else self._entrywise("{} + {}", y, _plain(bias).reshape(shape))
