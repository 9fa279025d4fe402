"""The derivatives of a tape's formulas, as further formulas on the same tape.

At a kink the slope is a `where`, whose Taylor model holds every value between the two sides. A jump
has no slope: its derivative holds a term that has no value on any set that meets the jump.
"""

from collections.abc import Sequence

from flint import arb

from roa_cli.trusted.arithmetic.interpolation import Table
from roa_cli.trusted.taylor import layouts as ops
from roa_cli.trusted.taylor.tape import Recorder, Sum, combined

_ZERO, _ONE = Sum(arb(0)), Sum(arb(1))


def _node(t: int) -> Sum:
    return Sum(arb(0), {t: arb(1)})


def _slope(recorder: Recorder, op: int, a: Sum, value: Sum) -> Sum:
    """Of a function of one argument a."""
    apply = recorder.apply

    def step(s: Sum) -> Sum:
        return apply(ops.WHERE, s, _ONE, _ZERO)

    return {
        ops.SQUARE: lambda: a.scaled(2),
        ops.RELU: lambda: step(a),
        ops.CLIP: lambda: step(a + _ONE) - step(a - _ONE),
        ops.SIN: lambda: apply(ops.SIN, a + Sum(arb.pi() / 2)),
        ops.EXP: lambda: value,
        ops.LOG: lambda: apply(ops.RECIPROCAL, a),
        ops.ATAN: lambda: apply(ops.RECIPROCAL, _ONE + apply(ops.SQUARE, a)),
        ops.TANH: lambda: _ONE - apply(ops.SQUARE, value),
        ops.SQRT: lambda: apply(ops.RECIPROCAL, value).scaled(0.5),
        ops.RECIPROCAL: lambda: apply(ops.SQUARE, value).scaled(-1),
    }[op]()


def jacobian(recorder: Recorder, formulas: Sequence[Sum], inputs: int) -> list[list[Sum]]:
    """By rows, in the first so many inputs."""
    units = [[_ONE if i == t else _ZERO for i in range(inputs)] for t in range(inputs)]
    return changes(recorder, formulas, units)


def changes(
    recorder: Recorder, formulas: Sequence[Sum], moves: Sequence[list[Sum]]
) -> list[list[Sum]]:
    """The Jacobian in the first inputs, times the matrix `moves`, which has a row for each."""
    found, inputs = dict[int, list[Sum]](), len(moves[0])

    def of_sum(each: Sum) -> list[Sum]:
        return [
            combined([(weight, found[t][i]) for t, weight in each.weights.items()])
            for i in range(inputs)
        ]

    for t, (op, sources, data) in recorder.needed_by(formulas).items():
        slopes, values = [found[a] for a in sources], list(map(_node, sources))
        if op == ops.INPUT:
            found[t] = moves[t] if t < len(moves) else [_ZERO] * inputs
        elif isinstance(data, Sum):
            found[t] = of_sum(Sum(data.constant, {a: data.weights[a] for a in sources}))
        elif isinstance(data, Table):  # a `where` on its jump holds all between its branches
            bounds = (recorder.apply(op, values[0], data=each) for each in data.slope_bounds)
            slope = recorder.apply(ops.WHERE, _ZERO, *bounds)
            found[t] = [recorder.times(slope, each) for each in slopes[0]]
        elif op == ops.WHERE:
            guard = recorder.apply(ops.RECIPROCAL, values[0]).scaled(0)
            branches = zip(slopes[1], slopes[2], strict=True)
            found[t] = [recorder.apply(ops.WHERE, values[0], p, q) + guard for p, q in branches]
        else:
            factors = (
                values[::-1] if op == ops.TIMES else [_slope(recorder, op, values[0], _node(t))]
            )
            found[t] = [recorder.dot(factors, column) for column in zip(*slopes, strict=True)]
    return list(map(of_sum, formulas))
