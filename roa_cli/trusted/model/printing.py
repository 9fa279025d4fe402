"""Formulas as they were read, with every bracket that their meaning needs."""

from collections.abc import Mapping, Sequence
from decimal import Context, Decimal, Inexact

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.graph import Evaluation, Node, Op

_SUM, _PRODUCT, _POWER, _WHOLE = range(4)  # how tightly a text binds
_MOST_LISTED = 36  # entries
_LONGEST, _LONGEST_FRACTIONS = 1500, 120  # characters: of a part, and of an array of fractions


def number_in_words(value: fmpq, digits: int = 17) -> str:
    """Exactly: as a decimal if it has so few digits, and else as a fraction."""
    try:
        context = Context(digits, traps=[Inexact])
        found = context.divide(Decimal(int(value.p)), Decimal(int(value.q))).normalize(context)
    except Inexact:
        return str(value)
    return f"{found:f}" if -5 < found.adjusted() < 12 else f"{found:e}"


def sum_in_words(weights: Mapping[str, fmpq]) -> str:
    terms = (
        f"{number_in_words(k)}*{name}" if abs(k) != 1 else "-" * (k < 0) + name
        for name, k in weights.items()
    )
    return " + ".join(terms).replace("+ -", "- ")


def printed(formula: Node, names: Sequence[str]) -> str:
    """Parameters and definitions are written out. A large array or part is only described."""

    known: dict[Node, tuple[str, int]] = {}

    def apply(node: Node, *arguments: tuple[str, int]) -> tuple[str, int]:
        text, binding = _text(node, arguments, names)
        if node.op == Op.NEGATE and node.arguments[0].op == Op.NEGATE:
            text, binding = known[node.arguments[0].arguments[0]]
        if len(text) >= _LONGEST:
            text, binding = f"({text[: _LONGEST // 2]} ...)", _WHOLE
        return known.setdefault(node, (text, binding))

    return Evaluation([formula]).evaluate(apply)[0][0]


def _text(
    node: Node, arguments: Sequence[tuple[str, int]], names: Sequence[str]
) -> tuple[str, int]:
    def part(k: int, binding: int) -> str:
        return arguments[k][0] if arguments[k][1] >= binding else f"({arguments[k][0]})"

    texts = [text for text, _ in arguments]
    match node.op:
        case Op.INPUT:
            return names[node.data], _WHOLE
        case Op.NUMBER if not node.shape:
            text = number_in_words(node.data[0])
            return text, _SUM if text[0] == "-" or "/" in text else _WHOLE
        case Op.NUMBER:
            text = _array(list(map(number_in_words, node.data[:_MOST_LISTED])), node.shape)
            if node.size > _MOST_LISTED or ("/" in text and len(text) > _LONGEST_FRACTIONS):
                text = f"<{' by '.join(map(str, node.shape))} numbers>"
            return text, _WHOLE
        case Op.GATHER if len(node.data) < sum(each.size for each in node.arguments):
            chosen = f"{node.data.start + 1}" + f"..{node.data.stop}" * (node.size > 1)
            return f"entry({', '.join(texts)}, {chosen})", _WHOLE
        case Op.GATHER if len(texts) == 1 and node.shape == node.arguments[0].shape:
            return arguments[0]
        case Op.GATHER:
            return _array(texts, node.shape if len(texts) == node.size else ()), _WHOLE
        case Op.ADD:
            return f"{texts[0]} + {part(1, _SUM)}".replace("+ -", "- "), _SUM
        case Op.NEGATE:
            return f"-{part(0, _PRODUCT)}", _SUM
        case Op.TIMES if (
            arguments[1][1] == _PRODUCT and node.arguments[1].data == functions.RECIPROCAL
        ):
            return f"{part(0, _PRODUCT)}{texts[1][1:]}", _PRODUCT
        case Op.TIMES | Op.PRODUCT | Op.SOLVED:
            sign = {Op.TIMES: "*", Op.PRODUCT: " @ ", Op.SOLVED: "/"}[node.op]
            return f"{part(0, _PRODUCT)}{sign}{part(1, _POWER)}", _PRODUCT
        case Op.POWER:
            return f"{part(0, _WHOLE)}^{node.data}", _POWER
        case Op.TABLE:
            return f"interp({texts[0]}, <{len(node.data.xs)} points>)", _WHOLE
        case Op.WHERE:
            if node.data == 0:
                return f"sign({texts[0]})", _WHOLE
            return f"where({texts[0]} >{'=' * (node.data == 1)} 0, {texts[1]}, {texts[2]})", _WHOLE
        case Op.FUNCTION if node.data == functions.RECIPROCAL:
            return f"1/{part(0, _POWER)}", _PRODUCT
        case Op.FUNCTION if node.data == functions.PI:
            return "pi", _WHOLE
    return f"{node.data or node.op}({', '.join(texts)})", _WHOLE


def _array(texts: Sequence[str], shape: Sequence[int]) -> str:
    if len(shape) == 2:
        texts = [_array(texts[k : k + shape[1]], ()) for k in range(0, len(texts), shape[1])]
    return f"[{', '.join(texts)}]"
