"""The formula parser. It builds nodes of the graph, and never evaluates text as Python.

chain   = sum (comparison sum)+
sum     = product (("+" | "-") product)*
product = signed (("*" | "/" | "@") signed)*
signed  = ("+" | "-")* power
power   = primary ("^" signed)?
primary = number | name | function "(" sums ")" | "(" sum ")" | "[" sums "]"
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.arrays import described, is_matrix, matrix_product, scalar, stacked
from roa_cli.trusted.model.calls import ARGUMENTS, Calls
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.tokens import (
    PRIMES,
    FormulaError,
    Token,
    decimal,
    doubtful_spelling,
    plain,
    tokenize,
)
from roa_cli.trusted.text import shorten, suggestion

DEEPEST_NESTING = 64
_COMPARISONS = ("<", "<=", ">", ">=")
_EQUALS = ("=", "==")
_OF_TIME = (
    " For the time, add 'until' under 'require', or give the 'period' with which the formulas "
    "repeat."
)
_STEPS = ("mod", "step")
_REWRITES = {
    "ln": "log(s)",
    "ceil": "-floor(-s)",
    "pow": "s^k",
    "sgn": "sign(s)",
    "heaviside": "where(s > 0, 1, 0)",
    "cot": "cos(s)/sin(s)",
    "sec": "1/cos(s)",
    **{f"arc{name}": f"a{name}(s)" for name in ("sin", "cos", "tan")},
    "arctan2": "atan2(y, x)",
}
_BOTH = "Write a chain, as in -1 < x < 1; or min(a, b) > 0, for a > 0 and b > 0."
_EITHER = "Write max(a, b) > 0, for a > 0 or b > 0."
_JOINING = {
    **dict.fromkeys(("and", "&", "&&"), _BOTH),
    "or": _EITHER,
    "if": "Write where(a < b, p, q), for p if a < b and else q.",
}
_HINTS = {
    ",": "Write decimals with a point and no separators, as in 1234.5.",
    ";": "Write a matrix by rows, as in [[1, 2], [3, 4]].",
    "|": f"For |x| write abs(x). {_EITHER}",
    **dict.fromkeys(("=", "==", "!="), "Only constraints and equations hold it."),
    **dict.fromkeys(_COMPARISONS, "Only constraints and where(...) compare."),
    **dict.fromkeys("{}", "Use round brackets."),
    "[": "There is no indexing. Unpack a vector in definitions, as in 'a, b: v'.",
    **dict.fromkeys(PRIMES, "A derivative may stand only in a list of equations, of a state."),
    "√": "Write sqrt(...).",
    **dict.fromkeys("⁺⁻⁼⁽⁾", "Write a power with ^ and brackets, as in 2^(-x)."),
}


@dataclass
class Names:
    """What the names in some formulas stand for."""

    graph: Graph = field(default_factory=Graph)
    values: dict[str, Node] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)  # declared, and why not usable here
    derivatives: dict[str, Node] = field(default_factory=dict)  # by state, within equations
    stepped: Collection[str] = ()  # the names that may be written x(k) or x[k]
    functions: dict[str, Callable[[Node, str], Node]] = field(default_factory=dict)  # declared
    scales_arrays: bool = False  # whether * may stand between two arrays, as within a network
    warnings: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # see `Problem.refusals`
    time: str = ""  # the name that is the time
    if_unknown: str = ""  # how to declare a name here, with {0} in its place


class Parser:
    """Parses one formula, one equation or one chain of inequalities."""

    def __init__(self, text: str, names: Names, place: str = "") -> None:
        if character := doubtful_spelling(text):
            raise FormulaError(
                f"'{character}' is raised or lowered. Write a power with ^ and brackets, as in "
                "2^(-x)."
            )
        self._text = plain(text)
        self._tokens = tokenize(self._text)
        self._names, self._graph, self._place = names, names.graph, place
        self._at = self._depth = 0

    def value(self) -> Node:
        value = self._sum()
        self._close("")
        return value

    def formula(self) -> Node:
        return scalar(self._graph, self.value())

    @property
    def is_equation(self) -> bool:
        return any(token.text in _EQUALS for token in self._tokens)

    def equation(self) -> Node:
        """What is 0 where it holds."""
        left = self._sum()
        if self._next.kind == "end":
            raise FormulaError('expected an equation, such as "x\' = -x".')
        self._close("==" if self._next.text == "==" else "=")
        return self._minus(left, self.value())

    def chain(self) -> list[tuple[Node, bool]]:
        """For each comparison: what is positive where it holds, and whether it is strict."""
        slacks = self._comparisons()
        self._close("")
        if not slacks:
            raise FormulaError(f"expected an inequality, such as '{shorten(self._text)} < 1'.")
        return slacks

    def _comparisons(self) -> list[tuple[Node, bool]]:
        slacks, left = [], self._sum()
        while self._next.text in _COMPARISONS:
            sign, right = self._take().text, self._sum()
            pair = (right, left) if sign.startswith("<") else (left, right)
            slacks.append((self._minus(*pair), len(sign) == 1))
            left = right
        return slacks

    def _calls(self, text: str = "") -> Calls:
        return Calls(self._graph, text, self._place)

    def _minus(self, left: Node, right: Node) -> Node:
        return self._calls().node(Op.ADD, left, self._graph.node(Op.NEGATE, [right]))

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _skipped(self, *texts: str) -> bool:
        """Pass over these tokens if they come next."""
        found = tuple(each.text for each in self._tokens[self._at : self._at + len(texts)]) == texts
        self._at += len(texts) * found
        return found

    def _since(self, start: int) -> str:
        return shorten(self._text[start : min(self._next.start, start + 100)].strip())

    def _close(self, closer: str) -> None:
        token, before = self._next, self._tokens[self._at - 1].text
        if token.text == closer:
            self._at += bool(closer)
        elif token.text in _JOINING and token.text not in self._names.values:
            raise FormulaError(f"formulas have no '{token.text}'. {_JOINING[token.text]}")
        elif token.kind in ("name", "number") or token.text == "(":
            before, after = shorten(before), shorten(token.text)
            if token.kind == "number" and before[-1].isdigit():
                raise FormulaError(f"two numbers meet in '{before} {after}'. Write one.")
            raise FormulaError(
                f"an operator is missing before '{after}'. For a product, write '{before}*{after}'."
            )
        else:
            raise self._unexpected()

    def _unexpected(self) -> FormulaError:
        token = self._next
        if token.kind == "end":
            for opener, closer in ("()", "[]"):
                if self._text.count(opener) > self._text.count(closer):
                    return FormulaError(f"a '{closer}' is missing.")
            return FormulaError("the formula is incomplete.")
        near = self._text[max(token.start - 15, 0) : token.start + 15]
        hint = _HINTS.get(token.text, "")
        return FormulaError(f"unexpected {token.text!r} in {near!r}. {hint}".strip())

    def _sum(self) -> Node:
        total = self._product()
        while self._next.text in ("+", "-"):
            total = self._calls().node(Op.ADD, total, self._product())  # which reads the sign
        return total

    def _product(self) -> Node:
        total = self._signed()
        while self._next.text in ("*", "/", "@"):
            sign, start = self._take().text, self._next.start
            factor = self._signed()
            if sign == "@":
                total = matrix_product(self._graph, total, factor)
                continue
            if total.size > 1 and factor.size > 1 and not self._names.scales_arrays:
                raise FormulaError(
                    f"'{sign}' stands between {described(total)} and {described(factor)}. For the "
                    "matrix product write @; to work entry by entry, unpack them in definitions, "
                    "as in 'a, b: v'."
                )
            if sign == "/":
                text = self._since(start)
                if is_matrix(factor) and len(set(factor.shape)) == 1:
                    radius = (
                        f"dividing by the matrix {text} divides by each of its entries. For its "
                        f"inverse, write inv({text})."
                    )
                    self._names.warnings.append(f"{self._place.rpartition(': ')[2]}: {radius}")
                    self._names.refusals.append(
                        f"{self._place}: {radius} For the reciprocals, give those as a matrix."
                    )
                factor = self._calls(f"1/{text}").function(functions.RECIPROCAL, factor)
            total = self._calls().node(Op.TIMES, total, factor)
        return total

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise FormulaError(f"nested deeper than the limit of {DEEPEST_NESTING}.")
        negative = False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        start = self._next.start
        value = self._primary()
        if self._skipped("^"):
            if is_matrix(value):
                raise FormulaError(
                    f"'^' stands after {described(value)}. For a matrix product write @, and for "
                    "the inverse inv(...)."
                )
            exponent = self._signed()
            value = self._calls(self._since(start)).power(value, exponent)
        self._depth -= 1
        return self._graph.node(Op.NEGATE, [value]) if negative else value

    def _primary(self) -> Node:
        if self._next.kind == "number":
            return self._graph.number(decimal(self._take().text))
        if self._next.kind == "name":
            return self._name(self._take())
        if self._skipped("["):
            return stacked(self._graph, self._sums("]"))
        if not self._skipped("("):
            raise self._unexpected()
        value = self._sum()
        self._close(")")
        return value

    def _sums(self, closer: str) -> list[Node]:
        found = [self._sum()]
        while self._skipped(","):
            found.append(self._sum())
        self._close(closer)
        return found

    def _name(self, token: Token) -> Node:
        name, names = token.text, self._names
        if name in names.derivatives and self._next.text in PRIMES:
            self._take()
            if self._next.text in PRIMES:
                raise FormulaError(f'for a second derivative, add a state, as in "{name}\' = v".')
            return names.derivatives[name]
        if name[:1] == "d" and name[1:] in names.derivatives and self._skipped("/", "dt"):
            if name in names.values:
                raise FormulaError(
                    f"'{name}/dt' may be a derivative or a quotient, as '{name}' is "
                    "declared. Write "
                    f"{name[1:]}' for the one, or {name}/(dt) for the other."
                )
            return names.derivatives[name[1:]]
        if name in names.stepped:
            _ = self._skipped("(", "k", ")") or self._skipped("[", "k", "]")
        called = self._next.text == "("
        if called and (name in ARGUMENTS or name in names.functions):
            return self._call(token)
        if called and name in names.values:
            inside = [each.text for each in self._tokens[self._at + 1 : self._at + 3]]
            if inside[0] in {"t", "k"} - (names.values.keys() - {names.time}) and inside[1] in (
                "-",
                "+",
            ):
                raise FormulaError(
                    f"'{name}({' '.join(inside)} ...)' is a value at another time, and delays are "
                    "not supported within formulas. Give a digital controller's under "
                    "'controller', as its 'delay'. For any other, add states, as a Padé filter "
                    "does."
                )
            if inside == ["t", ")"] and ("t" not in names.values or names.time):
                raise FormulaError(f"write {name} without '(t)'.")
        if name in names.values:
            return names.values[name]
        if name in names.withheld:
            raise FormulaError(f"'{name}' {names.withheld[name]}")
        if name in ("pi", "π"):
            return self._calls("pi").function(functions.PI, self._graph.number(0))
        raise self._unknown(name, called)

    def _unknown(self, name: str, called: bool) -> FormulaError:
        if name in ARGUMENTS or name in self._names.functions:
            return FormulaError(f"'{name}' needs its argument in brackets, as in {name}(x)^2.")
        if called:
            if name.lower() in _STEPS:
                fix = "Write each of its jumps with where(a < b, p, q)."
            elif name.lower() in _REWRITES:
                fix = f"Write {_REWRITES[name.lower()]}."
            else:
                fix = f"The functions are {', '.join([*self._names.functions, *ARGUMENTS])}."
            return FormulaError(f"the function '{shorten(name)}' is not supported. {fix}")
        hints = {"e": " For e^s, write exp(s)."}
        known = [*self._names.values, *self._names.withheld]
        hint = _OF_TIME if name == "t" else suggestion(name, known) or hints.get(name, "")
        hint = hint or self._names.if_unknown.format(shorten(name))
        return FormulaError(f"unknown name '{shorten(name)}'.{hint}")

    def _call(self, token: Token) -> Node:
        name, own, arguments = token.text, self._names.functions.get(token.text), []
        tie: int | tuple[bool, ...] = 0
        self._take()
        if name == "where" and not own:
            if not (links := self._comparisons()):
                raise FormulaError("'where' starts with an inequality: where(a < b, p, q).")
            slacks, strict = zip(*links, strict=True)
            tie = -1 if all(strict) else strict if any(strict) else 1
            arguments = [self._calls()("min", slacks) if len(slacks) > 1 else slacks[0]]
            self._close(",")
        arguments += self._sums(")")
        text = self._since(token.start)
        if own is None:
            return self._calls(text)(name, arguments, tie)
        return own(arguments[0] if len(arguments) == 1 else self._graph.joined(arguments), text)
