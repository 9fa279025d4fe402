"""The graph in ball arithmetic (Arb): values to many digits, and their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, arb_series

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Interval
from roa_cli.trusted.model.graph import Evaluation, Node, Op, entrywise

_PRICE = 4e-6  # nominal seconds, for an entry or one of its slopes


@dataclass(frozen=True)
class Sloped:
    """A ball that holds a value, and one for its slope in each input that it changes with.

    At a kink they hold the slopes of both sides. Nothing is finite where a formula may have no
    value, and no slope is where it may jump.
    """

    value: arb
    slopes: dict[int, arb]


def _chained(value: arb, *parts: tuple[arb | int, Sloped]) -> Sloped:
    slopes: dict[int, arb] = {}
    for factor, part in parts:
        for j, slope in part.slopes.items():
            slopes[j] = slopes.get(j, 0) + factor * slope
    return Sloped(value if all(part.value.is_finite() for _, part in parts) else arb.nan(), slopes)


def _function(name: str, a: Sloped) -> Sloped:
    if not a.slopes:
        return _chained(functions.in_balls(name, a.value), (0, a))
    series = functions.in_balls(name, arb_series([a.value, 1], prec=2))
    return _chained(functions.in_balls(name, a.value), (functions.coefficient(series, 1), a))


def _table(node: Node, a: Sloped) -> Sloped:
    value, slope = node.data.in_balls(a.value)
    return _chained(value, (slope, a))


def _times(a: Sloped, b: Sloped) -> Sloped:
    return _chained(a.value * b.value, (b.value, a), (a.value, b))


def _extreme(sign: int, a: Sloped, b: Sloped) -> Sloped:
    lead = sign * (a.value - b.value)
    share = arb(1) if lead > 0 else arb(0) if lead < 0 else arb(0.5, 0.5)
    value = a.value.max(b.value) if sign > 0 else a.value.min(b.value)
    return _chained(value, (share, a), (1 - share, b))


def _where(s: Sloped, p: Sloped, q: Sloped) -> Sloped:
    if s.value > 0 or s.value < 0:
        return p if s.value > 0 else q
    return _chained(p.value.union(q.value), (arb.nan(), s), (1, p), (1, q))


def _power(k: int, a: Sloped) -> Sloped:
    below = arb(1)
    for _ in range(k - 1):  # Arb's own power of a ball around 0 is not finite
        below *= a.value
    return _chained(below * a.value if k else arb(1), (k * below, a))


def _product(node: Node, left: list[Sloped], right: list[Sloped]) -> list[Sloped]:
    rows, inner, columns = node.data
    a = arb_mat(rows, inner, [each.value for each in left])
    b = arb_mat(inner, columns, [each.value for each in right])
    found = [Sloped(value, {}) for value in (a * b).entries()]
    for first, side in ((True, left), (False, right)):
        for j in {j for each in side for j in each.slopes}:
            work.spend(_PRICE * (len(side) + rows * inner * columns / 100))
            slopes = [each.slopes.get(j, 0) for each in side]
            change = (
                arb_mat(rows, inner, slopes) * b if first else a * arb_mat(inner, columns, slopes)
            )
            for each, slope in zip(found, change.entries(), strict=True):
                each.slopes[j] = each.slopes.get(j, 0) + slope
    return found


@functions.precise()
def in_balls(
    roots: Sequence[Node], inputs: Sequence[arb] = (), columns: Sequence[int] = ()
) -> list[Sloped]:
    """The roots' entries end to end, with their slopes in the inputs that `columns` lists."""

    def apply(node: Node, *arguments: list[Sloped]) -> list[Sloped]:
        work.spend(_PRICE * node.size * (1 + min(node.inputs.bit_count(), len(columns)) / 4))
        match node.op:
            case Op.NUMBER:
                return [Sloped(arb(value), {}) for value in node.data]
            case Op.INPUT:
                return [
                    Sloped(inputs[node.data], {node.data: arb(1)} if node.data in columns else {})
                ]
            case Op.GATHER:
                flat = [each for part in arguments for each in part]
                return [flat[k] for k in node.data]
            case Op.PRODUCT:
                return _product(node, *arguments)
        operation = {
            Op.ADD: lambda a, b: _chained(a.value + b.value, (1, a), (1, b)),
            Op.NEGATE: lambda a: _chained(-a.value, (-1, a)),
            Op.TIMES: _times,
            Op.POWER: lambda a: _power(node.data, a),
            Op.FUNCTION: lambda a: _function(node.data, a),
            Op.TABLE: lambda a: _table(node, a),
            Op.MAX: lambda a, b: _extreme(1, a, b),
            Op.MIN: lambda a, b: _extreme(-1, a, b),
            Op.SAT: lambda x, low, high: _extreme(1, low, _extreme(-1, x, high)),
            Op.WHERE: _where,
            Op.SOLVED: lambda a, b: _times(a, _function(functions.RECIPROCAL, b)),
        }[node.op]
        return entrywise(operation, *arguments)  # type: ignore[arg-type]

    return [each for root in Evaluation(roots, "balls").evaluate(apply) for each in root]


def bounds_of(constant: Node) -> Interval:
    """Rationals around a scalar constant; both are its value if that is rational."""
    if constant.op == Op.NUMBER:
        return constant.data[0], constant.data[0]
    with functions.precise():
        return functions.ends(constant_value(constant)[0])


def constant_value(node: Node) -> list[arb]:
    return [each.value for each in in_balls([node])]
