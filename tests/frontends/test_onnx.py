"""What is read from ONNX, against onnxruntime."""

import pickle
from itertools import pairwise

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper
from truth import DATA

from roa_cli import InputError, load_problem
from roa_cli.frontends import onnx_steps
from roa_cli.frontends.onnx_file import read_onnx
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Graph
from roa_cli.trusted.model.networks import read_network


class Builder:
    def __init__(self, seed, kind=np.float32):
        self.random, self.kind = np.random.default_rng(seed), kind
        self.nodes, self.tensors, self.last = [], [], "x"

    def weight(self, *shape):
        return self.random.normal(size=shape).astype(self.kind)

    def add(self, operation, *arrays, **options):
        names = [f"w{len(self.tensors) + k}" for k in range(len(arrays))]
        self.tensors += map(numpy_helper.from_array, map(np.asarray, arrays), names)
        output = f"y{len(self.nodes)}"
        self.nodes.append(helper.make_node(operation, [self.last, *names], [output], **options))
        self.last = output

    def save(self, folder, shape=("batch", 2), **options):
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(self.kind))
        ends = [
            [helper.make_tensor_value_info(*each)]
            for each in (("x", kind, shape), (self.last, kind, None))
        ]
        graph = helper.make_graph(self.nodes, "net", *ends, self.tensors)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        onnx.save(model, folder / "net.onnx", **options)


def loaded(folder):
    text = "networks: {k: {file: net.onnx}}\ndynamics: [\"[a', b'] = k([a, b]) - [a^3, b^3]\"]"
    (folder / "p.yaml").write_text(text)
    return load_problem(folder / "p.yaml")


@pytest.mark.parametrize("seed", range(18))
def test_generated_networks(tmp_path, seed):
    style, wide = ("torch", "keras", "matlab")[seed % 3], seed % 6 < 2 and seed > 5
    net = Builder(seed, np.float64 if wide else np.float32)
    shape = (1, 2, 1, 1) if style == "matlab" else ("batch", 2)
    net.add("Sub", net.weight(1, *shape[1:]))
    net.add("Div", 1 + net.weight(1, *shape[1:]) ** 2)
    sizes = [2, *net.random.integers(3, 12, 1 + seed % 2), 2]
    for k, (a, b) in enumerate(pairwise(sizes)):
        if style == "torch":
            net.add("Gemm", net.weight(b, a), net.weight(b), transB=1, alpha=0.5, beta=2.0)
        elif style == "keras":
            net.add("MatMul", net.weight(a, b))
            net.add("Add", net.weight(b))
        else:
            net.add("Conv", net.weight(b, a, 1, 1), net.weight(b))
        if k < len(sizes) - 2:
            net.add(
                str(net.random.choice(["Relu", "Tanh", "Sigmoid", "LeakyRelu"][: 3 if wide else 4]))
            )
    net.add(*(["Flatten"] if seed % 2 else ["Reshape", np.array([-1, 2])]))
    net.add("Clip", net.kind(-2), net.kind(3))
    net.add("Mul", net.weight(2))
    net.save(tmp_path, shape)
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    points = net.weight(20, 2)
    expected = [session.run(None, {"x": p.reshape(1, *shape[1:])})[0].ravel() for p in points]
    found = (
        InFloats(loaded(tmp_path).typed.dynamics)(points.T.astype(float)).T
        + points.astype(float) ** 3
    )
    assert found == pytest.approx(np.array(expected), abs=1e-11 if wide else 1e-4)


def test_another_operation_is_refused_by_name(tmp_path):
    net = Builder(0)
    net.add("Softmax")
    net.save(tmp_path)
    with pytest.raises(InputError, match=r"p\.yaml:1: networks\.k: .*'Softmax' is not supported"):
        loaded(tmp_path)


def test_a_pickle_is_never_loaded(tmp_path):
    (tmp_path / "net.onnx").write_bytes(pickle.dumps({"weights": [1.0]}))
    with pytest.raises(InputError, match="not an ONNX file"):
        loaded(tmp_path)


def test_too_many_weights_are_refused(tmp_path):
    net = Builder(0)
    net.add("MatMul", net.weight(2, 200_000))
    net.save(tmp_path)
    with pytest.raises(InputError, match="limit of 250000 weights"):
        loaded(tmp_path)


def test_external_data_is_read_only_within_the_folder(tmp_path):
    net, inner = Builder(0), tmp_path / "inner"
    inner.mkdir()
    net.add("MatMul", weight := net.weight(2, 2))
    net.save(inner, save_as_external_data=True, size_threshold=0, location="w.bin")
    assert InFloats(loaded(inner).typed.dynamics)(np.array([[1.0], [0]]))[1, 0] == weight[0, 1]
    model = onnx.load(inner / "net.onnx", load_external_data=False)
    model.graph.initializer[0].external_data[0].value = "../w.bin"
    (inner / "w.bin").rename(tmp_path / "w.bin")
    (inner / "net.onnx").write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match="within the problem's folder"):
        loaded(inner)


@pytest.mark.parametrize("name", ["heads", "sb3-ppo", "sb3-sac", "minus-p0", "batch4"])
def test_exported_policies_are_read_as_onnxruntime_runs_them(name):
    network, remark = read_onnx(path := DATA / "rewritten" / f"{name}.onnx", path.parent)
    session = onnxruntime.InferenceSession(path)
    (source,), graph = session.get_inputs(), Graph()
    call = read_network(Document({"n": network}, "n"), ("n",), graph)
    formulas = InFloats([call(graph.joined(list(map(graph.input, range(source.shape[1])))), "")])
    for x in np.random.default_rng(0).normal(size=(10, *source.shape)).astype(np.float32):
        expected = session.run(None, {source.name: x})[0].reshape(len(x), -1)
        assert pytest.approx(expected, abs=1e-5) == formulas(x.T.astype(float)).T
    assert bool(remark) == (name in ("sb3-ppo", "batch4"))


@pytest.mark.parametrize(("name", "words"), [("float16", "float16"), ("opset6-axis", "opset 7")])
def test_what_cannot_be_read_faithfully_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        read_onnx(path := DATA / "rewritten" / f"{name}.onnx", path.parent)


def test_constants_are_folded_as_onnx_defines_them(tmp_path):
    """Integers divide to an integer, and `Gather` follows its axis."""
    net = Builder(0)
    net.tensors += map(numpy_helper.from_array, map(np.array, ([[7, 9], [11, 13]], 2, 1)), "mki")
    net.nodes += [
        helper.make_node("Div", ["m", "k"], ["q"]),
        helper.make_node("Gather", ["q", "i"], ["g"], axis=1),
        helper.make_node("Cast", ["g"], ["c"], to=onnx.TensorProto.FLOAT),
        helper.make_node("Mul", ["x", "c"], ["y"]),
    ]
    net.last = "y"
    net.save(tmp_path)
    assert InFloats(loaded(tmp_path).typed.dynamics)(np.ones((2, 1))).ravel().tolist() == [3, 5]


def test_any_misreading_is_caught_by_the_evaluator(tmp_path, monkeypatch):
    net = Builder(0)
    net.add("Relu")
    net.save(tmp_path)
    monkeypatch.setitem(onnx_steps._FUNCTIONS, "Relu", "abs")
    with pytest.raises(InputError, match="differ from the onnx package's own evaluator"):
        loaded(tmp_path)
