"""Train this folder's controllers, by imitating a saturated linear law. It needs the onnx extra.

python train.py [FOLDER [NEURONS]]
"""

import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper, save
from scipy.optimize import minimize

Array = NDArray[np.float64]
# Each has its activation, its hidden layers, its gains, its largest output and its states' ranges.
CONTROLLERS = {
    "learned-pendulum": ("Relu", (12, 12), (-6.0, -2.0), 1.5, (3.0, 4.0)),
    "learned-oscillator": ("Tanh", (10, 10), (-0.5, -3.0), 1.0, (3.0, 4.0)),
    "learned-steering": ("Relu", (24,), (-1.0, -1.8), 0.8, (3.0, 1.5)),
}


def train(kind: str, sizes: Sequence[int], x: Array, y: Array) -> list[Array]:
    """Each layer is a matrix whose last row is its bias."""
    shapes = [(a + 1, b) for a, b in pairwise(sizes)]

    def layers(flat: Array) -> list[Array]:
        parts = np.split(flat, np.cumsum([a * b for a, b in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def loss(flat: Array) -> tuple[float, Array]:
        signals, weights, slopes = [x], layers(flat), []
        for w in weights[:-1]:
            s = signals[-1] @ w[:-1] + w[-1]
            signals.append(np.tanh(s) if kind == "Tanh" else s.clip(min=0))
        error = back = (signals[-1] @ weights[-1][:-1] + weights[-1][-1] - y) / len(y) ** 0.5
        for w, a in zip(weights[::-1], signals[::-1], strict=True):
            slopes.insert(0, np.vstack([a.T @ back, back.sum(axis=0)]).ravel() / len(y) ** 0.5)
            back = back @ w[:-1].T * (1 - a * a if kind == "Tanh" else a > 0)
        return (error**2).sum() + 1e-5 * flat @ flat, 2 * np.concatenate(slopes) + 2e-5 * flat

    random = np.random.default_rng(0)
    start = np.concatenate([random.normal(0, a**-0.5, a * b) for a, b in shapes])
    return layers(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).x)


def write(path: Path, kind: str, layers: Sequence[Array]) -> None:
    nodes, tensors, last = [], [], "x"
    for k, w in enumerate(layers):
        for name, array in ((f"W{k}", w[:-1]), (f"b{k}", w[-1])):
            tensors.append(numpy_helper.from_array(array.astype(np.float32), name))
        nodes.append(helper.make_node("Gemm", [last, f"W{k}", f"b{k}"], [last := f"s{k}"]))
        if k + 1 < len(layers):
            nodes.append(helper.make_node(kind, [last], [last := f"a{k}"]))
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])]
        for name, size in (("x", len(layers[0]) - 1), (last, layers[-1].shape[1]))
    ]
    graph = helper.make_graph(nodes, path.stem, *ends, tensors)
    save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)


def main(folder: str = str(Path(__file__).parent), neurons: str = "0") -> None:
    for name, (kind, hidden, gains, most, ranges) in CONTROLLERS.items():
        random = np.random.default_rng(0)
        x = random.uniform(-1, 1, (2000, len(gains))) * random.uniform(0, 1, (2000, 1)) * ranges
        sizes = [len(gains), *(int(neurons) or size for size in hidden), 1]
        layers = train(kind, sizes, x, (x @ gains).clip(-most, most)[:, None])
        write(Path(folder) / f"{name}.onnx", kind, layers)


if __name__ == "__main__":
    main(*sys.argv[1:])
