"""The formula parser. It builds exact polynomials and never evaluates text as Python.

chain   = sum (comparison sum)+
sum     = product (("+" | "-") product)*
product = signed (("*" | "/" | "@") signed)*
signed  = ("+" | "-")* power
power   = primary ("^" signed)?
primary = number | name | function "(" sums ")" | "(" sum ")" | "[" sums "]"
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, constant_term
from roa_cli.problem.arrays import Value, entrywise, matrix_product, stacked
from roa_cli.problem.scope import HIGHEST_DEGREE, Scope
from roa_cli.problem.tokens import FormulaError, Token, decimal, plain, tokenize
from roa_cli.text import shorten, suggestion

DEEPEST_NESTING = 64
PRIMES = ("'", "′", "’")

_COMPARISONS = ("<", "<=", ">", ">=")
_LIMITS = ("sat", "clip")
_FUNCTIONS = (*functions.NAMED, "min", "max", *_LIMITS)
_JUMPS = ("sign", "sgn", "floor", "ceil", "round", "mod", "step", "heaviside")
_REWRITES = {
    "ln": "log(s)",
    "pow": "s^k",
    "relu": "max(s, 0)",
    "cot": "cos(s)/sin(s)",
    "sec": "1/cos(s)",
    **{f"arc{name}": f"a{name}(s)" for name in ("sin", "cos", "tan")},
}
_HINTS = {
    ",": "Write decimals with a point and no separators, as in 1234.5.",
    ";": "Write a matrix by rows, as in [[1, 2], [3, 4]].",
    "|": "For |x| write abs(x).",
    **dict.fromkeys(("=", "==", "!="), "Only constraints compare, with <, <=, > or >=."),
    **dict.fromkeys(_COMPARISONS, "Only constraints compare."),
    **dict.fromkeys("{}", "Use round brackets."),
    "[": "There is no indexing. Unpack a vector in definitions, as in 'a, b: v'.",
    **dict.fromkeys(PRIMES, "A derivative may stand only in a list of equations, of a state."),
    "√": "Write sqrt(...).",
}


class Parser:
    """Parses one formula, one equation or one chain of inequalities."""

    def __init__(self, text: str, scope: Scope, place: str = "") -> None:
        self._text = plain(text)
        self._tokens = tokenize(self._text)
        self._scope, self._place = scope, place
        self._at = self._depth = 0

    def value(self) -> Value:
        value = self._sum()
        self._close("")
        return value

    def formula(self) -> Poly:
        return self.value().scalar()

    def equation(self) -> tuple[Poly, ...]:
        """Polynomials that are 0 where it holds."""
        left = self._sum()
        if self._next.kind == "end":
            raise FormulaError('expected an equation, such as "x\' = -x".')
        self._close("==" if self._next.text == "==" else "=")
        return entrywise(operator.sub, left, self.value()).entries

    def chain(self) -> list[tuple[Poly, bool]]:
        """For each comparison: what is positive where it holds, and whether it is strict."""
        slacks, left = [], self._sum()
        while self._next.text in _COMPARISONS:
            sign, right = self._take().text, self._sum()
            pair = (right, left) if sign.startswith("<") else (left, right)
            slacks += [(p, len(sign) == 1) for p in entrywise(operator.sub, *pair).entries]
            left = right
        self._close("")
        if not slacks:
            raise FormulaError(f"expected an inequality, such as '{shorten(self._text)} < 1'.")
        return slacks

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

    def _sum(self) -> Value:
        total = self._product()
        while self._next.text in ("+", "-"):
            total = entrywise(self._scope.plus, total, self._product())  # which reads the sign
        return entrywise(self._scope.within_limits, total)

    def _product(self) -> Value:
        total = self._signed()
        while self._next.text in ("*", "/", "@"):
            sign, start = self._take().text, self._next.start
            factor = self._signed()
            if sign == "@":
                total = matrix_product(total, factor, self._dot)
                continue
            if not (total.is_scalar or factor.is_scalar):
                raise FormulaError(
                    f"'{sign}' stands between {total} and {factor}. For the matrix product write "
                    "@; to work entry by entry, unpack them in definitions, as in 'a, b: v'."
                )
            if sign == "/":
                factor = self._each(functions.RECIPROCAL, factor, f"1/{self._since(start)}")
            total = entrywise(self._times, total, factor)
        return total

    def _signed(self) -> Value:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise FormulaError(f"nested deeper than the limit of {DEEPEST_NESTING}.")
        negative = False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        start = self._next.start
        value = self._primary()
        if self._skipped("^"):
            if value.is_matrix:
                raise FormulaError(f"'^' stands after {value}. For a matrix product write @.")
            exponent = self._signed()
            value = entrywise(partial(self._power, self._since(start)), value, exponent)
        self._depth -= 1
        self._scope.spend(20 + len(value.entries))
        return entrywise(operator.neg, value) if negative else value

    def _power(self, text: str, base: Poly, exponent: Poly) -> Poly:
        power = constant_term(exponent)
        if not exponent.is_constant() or power.q > 2:
            return self._apply("exp", self._times(exponent, self._apply("log", base, text)), text)
        if power.q == 2:
            base = self._apply("sqrt", base, text)
        if power < 0:
            base = self._apply(functions.RECIPROCAL, base, text)
        most = 2 * HIGHEST_DEGREE if base.is_constant() else HIGHEST_DEGREE
        if abs(power.p) > most:
            raise FormulaError(f"the exponent in '{text}' is past the limit of {most}.")
        return self._scope.product([base] * abs(int(power.p)), self._place)

    def _primary(self) -> Value:
        if self._next.kind == "number":
            return Value.of(self._scope.ring.constant(decimal(self._take().text)))
        if self._next.kind == "name":
            return self._name(self._take())
        if self._skipped("["):
            return stacked(self._sums("]"))
        if not self._skipped("("):
            raise self._unexpected()
        value = self._sum()
        self._close(")")
        return value

    def _sums(self, closer: str) -> list[Value]:
        found = [self._sum()]
        while self._skipped(","):
            found.append(self._sum())
        self._close(closer)
        return found

    def _name(self, token: Token) -> Value:
        name, scope = token.text, self._scope
        if name in scope.derivatives and self._next.text in PRIMES:
            self._take()
            if self._next.text in PRIMES:
                raise FormulaError(f'for a second derivative, add a state, as in "{name}\' = v".')
            return Value.of(scope.derivatives[name])
        if name[:1] == "d" and name[1:] in scope.derivatives and self._skipped("/", "dt"):
            return Value.of(scope.derivatives[name[1:]])
        if name in scope.stepped:
            _ = self._skipped("(", "k", ")") or self._skipped("[", "k", "]")
        called = self._next.text == "("
        if called and (name in _FUNCTIONS or name in scope.private_functions):
            self._take()
            return self._call(name, self._sums(")"), self._since(token.start))
        if name in scope.names:
            return scope.look_up(name)
        if name in scope.withheld:
            raise FormulaError(f"'{name}' {scope.withheld[name]}")
        if name in ("pi", "π"):
            return Value.of(self._apply(functions.PI, scope.ring.constant(0), "pi"))
        if name in _FUNCTIONS:
            raise FormulaError(f"'{name}' needs its argument in brackets, as in {name}(x)^2.")
        if called:
            if name.lower() in _JUMPS:
                fix = "It jumps. A steep sat(100*x, -1, 1) or tanh(100*x) can stand for a sign."
            elif name in _REWRITES:
                fix = f"Write {_REWRITES[name]}."
            else:
                fix = f"The functions are {', '.join(_FUNCTIONS)}."
            raise FormulaError(f"the function '{shorten(name)}' is not supported. {fix}")
        hints = {"t": " The dynamics cannot depend on time.", "e": " For e^s, write exp(s)."}
        hint = suggestion(name, [*scope.names, *scope.withheld]) or hints.get(name, "")
        raise FormulaError(f"unknown name '{shorten(name)}'.{hint}")

    def _call(self, name: str, arguments: list[Value], text: str) -> Value:
        def extreme(sign: int, a: Poly, b: Poly) -> Poly:
            kink = self._apply(functions.ABS, a - b, text)
            return self._scope.within_limits((a + b + sign * kink) / 2)

        def limited(x: Poly, low: Poly, high: Poly) -> Poly:
            width = self._scope.value(high - low)
            if width is not None and width < 0:
                raise FormulaError(f"the range in '{text}' is empty. Put its lower end first.")
            return extreme(1, low, extreme(-1, x, high))

        if name in _LIMITS:
            if len(arguments) != 3:
                raise FormulaError(f"'{name}' takes three arguments: {name}(x, low, high).")
            return entrywise(limited, *arguments)
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise FormulaError(f"'{name}' takes two arguments or more: {name}(x, 0).")
            pair = partial(extreme, 1 if name == "max" else -1)
            return reduce(partial(entrywise, pair), arguments)
        if len(arguments) > 1:
            raise FormulaError(f"'{name}' takes one argument. {_HINTS[',']}")
        return self._each(name, arguments[0], text)

    def _each(self, function: str, argument: Value, text: str) -> Value:
        return entrywise(lambda p: self._apply(function, p, text), argument)

    def _apply(self, function: str, argument: Poly, text: str) -> Poly:
        return self._scope.apply(function, argument, text, self._place)

    def _times(self, left: Poly, right: Poly) -> Poly:
        return self._scope.product([left, right], self._place)

    def _dot(self, left: Sequence[Poly], right: Sequence[Poly]) -> Poly:
        pairs = zip(left, right, strict=True)
        products = [self._times(a, b) for a, b in pairs if a and b]
        self._scope.spend(len(left))
        total = reduce(self._scope.plus, products, self._scope.ring.constant(0))
        return self._scope.within_limits(total)
