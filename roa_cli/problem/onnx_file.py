"""A dense feed-forward network from an ONNX file, as weights and steps. Nothing in it is run.

Each tensor that depends on the input is kept as one flat vector, for a batch of one. So a reshape
changes only the shape that is remembered, and every layer is a matrix times a vector.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from roa_cli.algebra.polynomial import Array
from roa_cli.errors import InputError
from roa_cli.model.networks import INPUT, MOST_STEPS, MOST_WEIGHTS
from roa_cli.text import printable, shorten

_MOST_BYTES = 16 * MOST_WEIGHTS + (1 << 20)
_FUNCTIONS = {"Relu": "relu", "Tanh": "tanh", "Sigmoid": "sigmoid", "Neg": "-", "Abs": "abs"}
_SIGNS = {"Add": "+", "Sum": "+", "Sub": "-", "Mul": "*", "Div": "/"}
_RESHAPES = (
    "Identity",
    "Dropout",
    "Cast",
    "Flatten",
    "Reshape",
    "Squeeze",
    "Unsqueeze",
    "Transpose",
)
_OTHERS = (
    "Gemm",
    "MatMul",
    "Conv",
    "LeakyRelu",
    "Clip",
    "Min",
    "Max",
    "Constant",
    "Shape",
    "Gather",
    "Concat",
)
OPERATIONS = (*_FUNCTIONS, *_SIGNS, *_RESHAPES, *_OTHERS)


@dataclass(frozen=True)
class _Signal:
    name: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_onnx(path: Path, folder: Path) -> dict[str, Any]:
    """In the form of `model/networks.py`. External data must lie within `folder`."""
    try:
        import onnx
    except ImportError as error:
        raise InputError(
            "reading ONNX needs the onnx package. Install roa with that extra: pip install "
            '".[onnx]".'
        ) from error
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path}: too large for the limit of {MOST_WEIGHTS} weights.")
        model = onnx.ModelProto.FromString(path.read_bytes())
    except InputError:
        raise
    except Exception as error:  # protobuf has its own errors
        raise InputError(
            f"{path}: this is not an ONNX file. Export the network to ONNX; a PyTorch or pickle "
            "file is never loaded."
        ) from error
    try:
        return _Translator(onnx, path, folder).network(model.graph)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, OSError) as error:
        raise InputError(
            f"{path}: its graph is not a whole dense network: {printable(str(error))}."
        ) from error


class _Translator:
    def __init__(self, onnx: Any, path: Path, folder: Path) -> None:
        self._onnx, self._path, self._folder = onnx, path, folder
        self._weights: dict[str, Any] = {}
        self._steps: dict[str, str] = {}
        self._read = self._written = 0

    def network(self, graph: Any) -> dict[str, Any]:
        for node in graph.node:
            if node.op_type not in OPERATIONS or node.domain not in ("", "ai.onnx"):
                raise InputError(
                    f"the operation '{shorten(printable(node.op_type))}' is not supported. Those "
                    f"that are: {', '.join(sorted(OPERATIONS))}."
                )
        values: dict[str, Any] = {each.name: self._array(each) for each in graph.initializer}
        inputs = [each for each in graph.input if each.name not in values]
        if len(inputs) != 1 or len(graph.output) != 1 or len(graph.node) > 4 * MOST_STEPS:
            raise InputError(
                f"expected one input, one output and no more than {MOST_STEPS} layers."
            )
        shape = tuple(max(d.dim_value, 1) for d in inputs[0].type.tensor_type.shape.dim)
        self._count(math.prod(shape))
        values[inputs[0].name] = first = _Signal(INPUT, shape)
        for node in graph.node:
            options = {a.name: self._onnx.helper.get_attribute_value(a) for a in node.attribute}
            arguments = [values[name] if name else None for name in node.input]
            values[node.output[0]] = self._apply(node.op_type, options, *arguments)
        if not isinstance(output := values[graph.output[0].name], _Signal):
            raise InputError("its output does not depend on its input.")
        self._step(output.name, output.shape)
        return {"inputs": str(first.size), "weights": self._weights, "steps": self._steps}

    def _count(self, numbers: int) -> None:
        self._read += numbers
        if not 0 <= self._read <= MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")

    def _array(self, tensor: Any) -> Array:
        self._count(math.prod(tensor.dims))
        if tensor.data_location == self._onnx.TensorProto.EXTERNAL:
            entries = {each.key: each.value for each in tensor.external_data}
            source = (self._path.parent / entries["location"]).resolve()
            if not source.is_relative_to(self._folder.resolve()) or not source.is_file():
                raise InputError(
                    f"its data '{shorten(printable(entries['location']))}' is not a file within "
                    "the problem's folder."
                )
            size = np.dtype(self._onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type)).itemsize
            with open(source, "rb") as stream:
                stream.seek(int(entries.get("offset", 0)))
                tensor.raw_data = stream.read(size * math.prod(tensor.dims))
            tensor.data_location = self._onnx.TensorProto.DEFAULT
        return self._onnx.numpy_helper.to_array(tensor)

    def _weight(self, array: Any) -> str:
        array, name = np.asarray(array, float), f"w{len(self._weights) + 1}"
        if not np.isfinite(array).all():
            raise InputError("a weight is not a finite number.")
        if (written := self._written + array.size) > MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")
        rows = [" ".join(map(repr, row)) for row in np.atleast_2d(array).tolist()]
        self._weights[name], self._written = rows if array.ndim == 2 else rows[0], written
        return name

    def _step(self, formula: str, shape: tuple[int, ...]) -> _Signal:
        self._steps[name := f"a{len(self._steps) + 1}"] = formula
        return _Signal(name, shape)

    def _operands(self, *values: Any) -> tuple[list[str], tuple[int, ...]]:
        """Their names as flat vectors, and the shape that they broadcast to."""
        shape, names = (
            np.broadcast_shapes(
                *(np.shape(v) if not isinstance(v, _Signal) else v.shape for v in values)
            ),
            [],
        )
        for each in values:
            if not isinstance(each, _Signal):
                names.append(
                    self._weight(
                        np.ravel(each if np.size(each) == 1 else np.broadcast_to(each, shape))
                    )
                )
            elif each.size in (1, math.prod(shape)):
                names.append(each.name)
            else:
                raise InputError("a layer is broadcast to a matrix, which no dense network does.")
        return names, shape

    def _entrywise(self, form: str, *values: Any) -> _Signal:
        names, shape = self._operands(*values)
        return self._step(form.format(*names), shape)

    def _layer(self, matrix: Any, x: Any, inner: int, shape: tuple[int, ...]) -> _Signal:
        if isinstance(matrix, _Signal) or not x.size == inner == matrix.shape[1]:
            raise InputError("a product is not a constant matrix times one vector.")
        return self._step(f"{self._weight(matrix)} @ {x.name}", shape)

    def _product(self, a: Any, b: Any) -> _Signal:
        if isinstance(a, _Signal) and not isinstance(b, _Signal):
            return self._layer(
                b.reshape(len(b), -1).T, a, a.shape[-1], (*a.shape[:-1], *b.shape[1:])
            )
        return self._layer(a, b, b.shape[-2:][0], (*b.shape[:-2], *a.shape[:-1], *b.shape[1:][-1:]))

    def _apply(self, kind: str, options: dict[str, Any], *arguments: Any) -> Any:
        if kind == "Constant":
            (value,) = options.values()
            return self._array(value) if "value" in options else np.array(value)
        x = arguments[0]
        if kind in _RESHAPES:
            return self._reshaped(kind, options, *arguments)
        if kind == "Shape":
            return np.array(x.shape)[options.get("start", 0) : options.get("end")]
        if kind in ("Gather", "Concat") and all(
            a.dtype.kind == "i" if isinstance(a, np.ndarray) else False for a in arguments
        ):
            self._count(sum(map(np.size, arguments)))
            return np.asarray(
                np.take(x, arguments[1]) if kind == "Gather" else np.concatenate(arguments)
            )
        if kind in _FUNCTIONS:
            return self._entrywise(f"{_FUNCTIONS[kind]}({{}})", x)
        if kind in _SIGNS:
            return self._entrywise(f" {_SIGNS[kind]} ".join(["{}"] * len(arguments)), *arguments)
        if kind in ("Min", "Max"):
            return self._entrywise(
                f"{kind.lower()}({', '.join(['{}'] * len(arguments))})", *arguments
            )
        if kind == "LeakyRelu":
            slope = np.float32(options.get("alpha", 0.01))
            return self._entrywise(
                f"{'max' if slope <= 1 else 'min'}({{0}}, {{1}}*{{0}})", x, slope
            )
        if kind == "Clip":
            low, high = (*arguments[1:], None, None)[:2]
            for name, end in (("max", options.get("min", low)), ("min", options.get("max", high))):
                if end is not None and (
                    isinstance(end, _Signal) or abs(end) < np.finfo(np.float32).max
                ):
                    x = self._entrywise(f"{name}({{}}, {{}})", x, end)
            return x
        if kind == "MatMul":
            return self._product(*arguments)
        bias = (*arguments[2:], None)[0]
        if kind == "Gemm":
            pairs = zip(arguments, ("transA", "transB"), strict=False)
            y = self._product(
                *(self._reshaped("Transpose", {}, v) if options.get(k) else v for v, k in pairs)
            )
            if options.get("alpha", 1) != 1:
                y = self._entrywise("{}*{}", y, options["alpha"])
            if bias is not None and options.get("beta", 1) != 1:
                return self._entrywise("{} + {}*{}", y, bias, options["beta"])
        elif kind == "Conv":
            kernel, padded = (
                arguments[1],
                options.get("auto_pad", b"").startswith(b"SAME") and max(x.shape[2:]) > 1,
            )
            if kernel.shape[1:] != x.shape[1:] or any(options.get("pads", ())) or padded:
                raise InputError(
                    "the operation 'Conv' is supported only as a dense layer, whose kernel "
                    "covers its input."
                )
            shape = (1, len(kernel), *[1] * (kernel.ndim - 2))
            y = self._layer(kernel.reshape(len(kernel), -1), x, x.size, shape)
            bias = None if bias is None else bias.reshape(shape)
        else:
            raise InputError(f"the operation '{kind}' is supported only on shapes.")
        return y if bias is None else self._entrywise("{} + {}", y, bias)

    def _reshaped(
        self, kind: str, options: dict[str, Any], x: Any, second: Any = None, *rest: Any
    ) -> Any:
        """A signal's entries are numbered and put through the same, to see that none moves."""
        array = np.arange(x.size).reshape(x.shape) if isinstance(x, _Signal) else x
        axes = options.get("axes", second)
        if kind == "Flatten":
            array = array.reshape(math.prod(array.shape[: options.get("axis", 1)]), -1)
        elif kind == "Reshape":
            wanted = options.get("shape", second)
            array = array.reshape([k or array.shape[i] for i, k in enumerate(wanted)])
        elif kind in ("Squeeze", "Unsqueeze"):
            chosen = tuple(map(int, np.ravel([] if axes is None else axes)))
            array = (
                np.squeeze(array, chosen or None)
                if kind == "Squeeze"
                else np.expand_dims(array, chosen)
            )
        elif kind == "Transpose":
            array = array.transpose(options.get("perm"))
        elif kind == "Cast":
            wanted = np.dtype(self._onnx.helper.tensor_dtype_to_np_dtype(options["to"]))
            if isinstance(x, _Signal) and wanted not in (np.float32, np.float64):
                raise InputError(
                    "the operation 'Cast' is supported only to floats of 32 or 64 bits."
                )
            array = array if isinstance(x, _Signal) else array.astype(wanted)
        elif kind == "Dropout" and any(each is not None and np.any(each) for each in rest):
            raise InputError(
                "the operation 'Dropout' is in training mode. Export it for inference."
            )
        if not isinstance(x, _Signal):
            return array
        if (np.diff(array.ravel()) != 1).any():
            raise InputError(f"the operation '{kind}' reorders a layer, which is not supported.")
        return _Signal(x.name, array.shape)
