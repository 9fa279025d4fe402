"""A dense feed-forward network from an ONNX file, as weights and steps.

The nodes that the first output needs are kept, and the `onnx` package's own evaluator gives every
shape and constant. `onnx_steps.py` writes what depends on the input as formulas. Those are then
held against the evaluator at random inputs, and any difference refuses the file.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from roa_cli.errors import InputError
from roa_cli.frontends.onnx_steps import OPERATIONS, Steps, unsupported
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Graph
from roa_cli.trusted.model.networks import MOST_STEPS, MOST_WEIGHTS, read_network
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.text import printable, shorten

_MOST_BYTES = 16 * MOST_WEIGHTS + (1 << 20)
# Beside the operations of a network: those that an exporter uses for shapes and constants.
_FOLDED = (
    *("Constant", "ConstantOfShape", "Shape", "Size", "Concat", "Equal", "Where", "Pow", "Log"),
    *("Sqrt", "Reciprocal", "Softplus", "ReduceSum", "ReduceProd", "ReduceL2"),
)
_OF_THE_SHAPE = ("Shape", "Size")
_SHAPE_ARGUMENT = {"ConstantOfShape": 0, "Expand": 1}
_NUMPY_BROADCASTING = 7  # the first opset with it
_SIZES = np.geomspace(1e-2, 1e2, 24)  # of the random inputs
_TOLERANCE = 1e-5  # of the largest value in the network, as its constants were folded in 32 bits
_GRAPH_ERRORS = (ValueError, LookupError, TypeError, AttributeError, OSError, RuntimeError)


def read_onnx(path: Path, folder: Path) -> tuple[dict[str, Any], str]:
    """In the form of `trusted/model/networks.py`; and a remark, if only a part of the file is used.

    External data must lie within `folder`.
    """
    try:
        import onnx
        import onnx.reference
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
        with np.errstate(all="ignore"):
            return _Network(onnx, model, path, folder).read()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (*_GRAPH_ERRORS, FormulaError) as error:
        raise InputError(
            f"{path}: its graph is not a whole dense network: "
            f"{shorten(printable(str(error)), 200)}."
        ) from error


class _Network:
    def __init__(self, onnx: Any, model: Any, path: Path, folder: Path) -> None:
        self._onnx, self._path, self._folder, self._numbers = onnx, path, folder, 0
        graph, self._outputs = model.graph, [each.name for each in model.graph.output]
        self._opsets = {
            "": max(o.version for o in model.opset_import if o.domain in ("", "ai.onnx"))
        }
        self._nodes = _needed(graph.node, self._outputs[0], by_shape=True)
        for node in self._nodes:
            if node.op_type not in (*OPERATIONS, *_FOLDED) or node.domain not in ("", "ai.onnx"):
                raise unsupported(node.op_type)
        if self._opsets[""] < _NUMPY_BROADCASTING:
            self._nodes = [new for node in self._nodes for new in _in_opset_7(onnx, node)]
            self._opsets[""] = _NUMPY_BROADCASTING
        used = {name for node in self._nodes for name in node.input}
        self._constants = {t.name: self._array(t) for t in graph.initializer if t.name in used}
        inputs = [each for each in graph.input if each.name in used - self._constants.keys()]
        if not inputs:
            raise InputError("its output does not depend on its input.")
        if len(inputs) > 1 or len(self._nodes) > 8 * MOST_STEPS:
            raise InputError(f"expected one input, and no more than {MOST_STEPS} layers.")
        self._input, kind = inputs[0].name, inputs[0].type.tensor_type
        self._kind = onnx.helper.tensor_dtype_to_np_dtype(kind.elem_type)
        self._shape = tuple(max(d.dim_value, 1) for d in kind.shape.dim)
        self._count(math.prod(self._shape))

    def read(self) -> tuple[dict[str, Any], str]:
        """An input with several rows is one vector if that can be read, and else a batch."""
        remarks = []
        if len(self._outputs) > 1:
            name = shorten(printable(self._outputs[0]))
            remarks.append(
                f"of the file's {len(self._outputs)} outputs, the first, '{name}', is used."
            )
        try:
            found, rows = self._steps(self._shape), 1
        except InputError:
            if len(self._shape) < 2 or (rows := self._shape[0]) == 1:
                raise
            found = self._steps((1, *self._shape[1:]))
            remarks.append(f"the file's input is a batch of {rows}, of which one row is used.")
        self._require_the_same(found, rows)
        return found, " ".join(remarks)

    def _steps(self, shape: tuple[int, ...]) -> dict[str, Any]:
        values = self._values(np.zeros(shape, self._kind))
        steps = Steps(self._input, values, self._run, self._onnx.helper.get_attribute_value)
        for node in _needed(self._nodes, self._outputs[0], by_shape=False):
            steps.add(node)
        return steps.network(self._outputs[0])

    def _values(self, x: Array) -> dict[str, Array]:
        values = {**self._constants, self._input: x}
        for node in self._nodes:
            arguments = [values[name] if name else None for name in node.input]
            values[node.output[0]] = self._run(node, arguments)
        return values

    def _run(self, node: Any, arguments: list[Any]) -> Array:
        """One node, by the package's evaluator. Its result's size is bounded first."""
        given = {name: a for name, a in zip(node.input, arguments, strict=True) if name}
        sizes = sorted(map(np.size, given.values()))[-2:]
        if node.op_type in _SHAPE_ARGUMENT:
            sizes = [math.prod(map(int, arguments[_SHAPE_ARGUMENT[node.op_type]])), *sizes[:1]]
        if math.prod(sizes) > MOST_WEIGHTS**1.5 or max(sizes, default=0) > MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")
        for attribute in node.attribute:
            if attribute.HasField("t"):
                self._load(attribute.t)
        helper = self._onnx.helper
        inputs, outputs = (
            [helper.make_empty_tensor_value_info(n) for n in names]
            for names in (given, node.output[:1])
        )
        graph = helper.make_graph([node], "node", inputs, outputs)
        evaluator = self._onnx.reference.ReferenceEvaluator(graph, opsets=self._opsets)
        return np.asarray(evaluator.run(None, given)[0])

    def _require_the_same(self, network: dict[str, Any], rows: int) -> None:
        graph, count = Graph(), int(network["inputs"])
        call = read_network(Document({"network": network}, "its steps"), ("network",), graph)
        formulas = InFloats([call(graph.joined([graph.input(i) for i in range(count)]), "")])
        random = np.random.default_rng(0)
        for size in _SIZES:
            x = (size * random.standard_normal(self._shape)).astype(self._kind)
            values = self._values(x)
            theirs = values[self._outputs[0]].reshape(rows, -1).T
            ours = formulas(x.reshape(rows, count).T.astype(float))
            floats = (abs(v) for v in values.values() if v.dtype.kind == "f")
            largest = max(v[v < 1e30].max(initial=0) for v in floats)
            # Rounding in the evaluator is amplified as a change of the input by as much would be.
            nudged = formulas(
                x.reshape(rows, count).T * (1 + 1e-5 * random.standard_normal((count, 1)))
            )
            allowed = _TOLERANCE * largest + 10 * abs(nudged - ours).max()
            if (
                ours.shape != theirs.shape
                or (abs(ours - theirs) > allowed)[np.isfinite(theirs)].any()
            ):
                raise InputError(
                    "its formulas, as roa reads them, differ from the onnx package's own evaluator "
                    "at a random input, so the file is refused. Export a plain dense network, or "
                    "give its weights as tables."
                )

    def _count(self, numbers: int) -> None:
        self._numbers += numbers
        if not 0 <= self._numbers <= MOST_WEIGHTS:
            raise InputError(f"more than the limit of {MOST_WEIGHTS} weights.")

    def _array(self, tensor: Any) -> Array:
        self._count(math.prod(tensor.dims))
        self._load(tensor)
        return self._onnx.numpy_helper.to_array(tensor)

    def _load(self, tensor: Any) -> None:
        """Put external data into the tensor."""
        if tensor.data_location != self._onnx.TensorProto.EXTERNAL:
            return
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
            tensor.raw_data = stream.read(size * min(math.prod(tensor.dims), MOST_WEIGHTS))
        tensor.data_location = self._onnx.TensorProto.DEFAULT


def _in_opset_7(onnx: Any, node: Any) -> list[Any]:
    """Before opset 7, a node that broadcasts said so. With no axis it matched the last ones, as
    NumPy does. A dense layer also took an input with more than two axes as rows.

    The package's own converter refuses such a layer, which MATLAB's exporter writes.
    """
    names = [each.name for each in node.attribute]
    if "broadcast" in names:
        if "axis" in names:
            raise InputError(
                f"the operation '{node.op_type}' broadcasts along an axis, as before opset 7. "
                "Export the network with a later opset."
            )
        del node.attribute[names.index("broadcast")]
    if node.op_type != "Gemm":
        return [node]
    rows = onnx.helper.make_node("Flatten", node.input[:1], [f"rows for {node.output[0]}"])
    node.input[0] = rows.output[0]
    return [rows, node]


def _needed(nodes: Any, output: str, by_shape: bool) -> list[Any]:
    """The nodes that an output is computed from. A tensor's shape counts only `by_shape`."""
    names, found = {output}, []
    for node in reversed(nodes):
        if names.intersection(node.output):
            found.append(node)
            names.update(
                filter(None, node.input) if by_shape or node.op_type not in _OF_THE_SHAPE else ()
            )
    return found[::-1]
