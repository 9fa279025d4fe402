"""The formula parser. It builds exact polynomials and never evaluates text as Python.

chain   = sum (comparison sum)+
sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-")* power
power   = primary ("^" signed)?
primary = number | name | function "(" sum ")" | "(" sum ")"
"""

from flint import arb, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, constant_term, evaluate, ring, used_variables
from roa_cli.problem.system import Atom, known_atom
from roa_cli.problem.tokens import FormulaError, Token, decimal, plain, tokenize
from roa_cli.text import shorten, suggestion

MOST_ATOMS = 64
MOST_TERMS = 20_000
HIGHEST_DEGREE = 64
DEEPEST_NESTING = 64
MOST_COEFFICIENT_BITS = 8192
LARGEST_COEFFICIENT = fmpq(10) ** 120  # so that its square is still a float
_MOST_WORK = 3_000_000  # pairs of terms handled in one file: about a second

_COMPARISONS = ("<", "<=", ">", ">=")
_NOT_SMOOTH = ("abs", "sign", "sgn", "min", "max", "sat", "floor", "ceil", "step", "heaviside")
_REWRITES = {
    "tan": "sin(s)/cos(s)",
    "ln": "log(s)",
    "sinh": "(exp(s) - exp(-s))/2",
    "cosh": "(exp(s) + exp(-s))/2",
    "pow": "s^k",
}


class Scope:
    """The names and atoms that the formulas of one file share."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.ring = ring(inputs + MOST_ATOMS)
        self.variables = self.ring.gens()
        self.names: dict[str, Poly] = {}
        self.withheld: dict[str, str] = {}  # declared names that cannot be used yet, and why
        self.atoms: list[Atom] = []
        self.constants: dict[int, arb] = {}  # the atoms that depend on no input, by variable
        self.work = 0

    def value(self, p: Poly) -> arb | None:
        """A ball around p, if p is constant."""
        if not used_variables(p) <= self.constants.keys():
            return None
        with functions.precise():
            return evaluate(p, [self.constants.get(i) for i in range(len(self.variables))], arb)

    def atom(self, function: str, argument: Poly, text: str, place: str) -> Poly:
        known = known_atom(function, argument, self.atoms, self.variables[self.inputs :])
        if known is not None:
            return known
        if len(self.atoms) == MOST_ATOMS:
            raise FormulaError(f"more than the limit of {MOST_ATOMS} functions and divisors.")
        index = self.inputs + len(self.atoms)
        if (constant := self.value(argument)) is not None:
            if not functions.is_smooth(function, constant):
                zero = function == functions.RECIPROCAL
                raise FormulaError(f"'{text}' {'divides by zero' if zero else 'is undefined'}.")
            with functions.precise():
                self.constants[index] = functions.in_balls(function, constant)
            size = abs(self.constants[index])
            if not size < LARGEST_COEFFICIENT or 0 < size < 1 / LARGEST_COEFFICIENT:
                raise FormulaError(f"'{text}' is past the limits of 1e-120 and 1e120.")
        self.atoms.append(Atom(function, argument, text, place))
        return self.variables[index]


class Parser:
    """Parses one formula or one chain of inequalities."""

    def __init__(self, text: str, scope: Scope, place: str) -> None:
        self._text = plain(text)
        self._tokens = tokenize(self._text)
        self._scope, self._place = scope, place
        self._at = self._depth = 0

    def formula(self) -> Poly:
        value = self._sum()
        self._close("")
        return value

    def chain(self) -> list[Poly]:
        """One polynomial a comparison, positive where that comparison holds."""
        slacks, left = [], self._sum()
        while self._next.text in _COMPARISONS:
            rising = self._take().text.startswith("<")
            right = self._sum()
            slacks.append(right - left if rising else left - right)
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

    def _since(self, start: int) -> str:
        return shorten(self._text[start : self._next.start].strip())

    def _close(self, closer: str) -> None:
        token, before = self._next, self._tokens[self._at - 1].text
        if token.text == closer:
            self._at += bool(closer)
        elif token.kind in ("name", "number") or token.text == "(":
            if token.kind == "number" and before[-1].isdigit():
                raise FormulaError(f"two numbers meet in '{before} {token.text}'. Write one.")
            raise FormulaError(
                f"an operator is missing before '{token.text}'. "
                f"For a product, write '{before}*{token.text}'."
            )
        else:
            raise self._unexpected()

    def _unexpected(self) -> FormulaError:
        token = self._next
        if token.kind == "end":
            unclosed = self._text.count("(") > self._text.count(")")
            return FormulaError("a ')' is missing." if unclosed else "the formula is incomplete.")
        hints = {
            ",": "Write decimals with a point and no separators, as in 1234.5.",
            "|": "For |x| < 1 write -1 < x < 1; the dynamics must be smooth.",
            **dict.fromkeys(("=", "==", "!="), "Only constraints compare, with <, <=, > or >=."),
            **dict.fromkeys(_COMPARISONS, "Only constraints compare."),
            **dict.fromkeys("[]{}", "Use round brackets."),
            "√": "Write sqrt(...).",
        }
        near = self._text[max(token.start - 15, 0) : token.start + 15]
        hint = hints.get(token.text, "")
        return FormulaError(f"unexpected {token.text!r} in {near!r}. {hint}".strip())

    def _sum(self) -> Poly:
        total = self._product()
        while self._next.text in ("+", "-"):
            total = total + self._product()  # which reads the sign
            self._spend(len(total) // 32, len(total))
        return self._within_limits(total)

    def _product(self) -> Poly:
        total = self._signed()
        while self._next.text in ("*", "/"):
            dividing, start = self._take().text == "/", self._next.start
            factor = self._signed()
            if dividing:
                factor = self._apply(functions.RECIPROCAL, factor, f"1/{self._since(start)}")
            total = self._times(total, factor)
        return total

    def _signed(self) -> Poly:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise FormulaError(f"nested deeper than the limit of {DEEPEST_NESTING}.")
        sign = 1
        while self._next.text in ("+", "-"):
            sign *= -1 if self._take().text == "-" else 1
        start = self._next.start
        value = self._primary()
        if self._next.text == "^":
            self._take()
            value = self._power(value, self._signed(), self._since(start))
        self._depth -= 1
        return sign * value

    def _power(self, base: Poly, exponent: Poly, text: str) -> Poly:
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
        result = self._scope.ring.constant(1)
        for _ in range(abs(int(power.p))):
            result = self._times(result, base)
        return result

    def _primary(self) -> Poly:
        if self._next.kind == "number":
            return self._scope.ring.constant(decimal(self._take().text))
        if self._next.kind == "name":
            return self._name(self._take())
        if self._next.text != "(":
            raise self._unexpected()
        self._take()
        value = self._sum()
        self._close(")")
        return value

    def _name(self, token: Token) -> Poly:
        name, scope, called = token.text, self._scope, self._next.text == "("
        if name in functions.NAMED and called:
            return self._apply(name, self._primary(), self._since(token.start))
        if name in scope.names:
            return scope.names[name]
        if name in scope.withheld:
            raise FormulaError(f"'{name}' {scope.withheld[name]}")
        if name in ("pi", "π"):
            return self._apply(functions.PI, scope.ring.constant(0), "pi")
        if name in functions.NAMED:
            raise FormulaError(f"'{name}' needs its argument in brackets, as in {name}(x)^2.")
        if called:
            if name.lower() in _NOT_SMOOTH:
                fix = "It is not smooth; for a limit on abs(x), write -1 < x < 1."
            elif name in _REWRITES:
                fix = f"Write {_REWRITES[name]}."
            else:
                fix = f"The functions are {', '.join(functions.NAMED)}."
            raise FormulaError(f"the function '{name}' is not supported. {fix}")
        hints = {"t": " The dynamics cannot depend on time.", "e": " For e^s, write exp(s)."}
        hint = suggestion(name, [*scope.names, *scope.withheld]) or hints.get(name, "")
        raise FormulaError(f"unknown name '{shorten(name)}'.{hint}")

    def _apply(self, function: str, argument: Poly, text: str) -> Poly:
        return self._scope.atom(function, argument, text, self._place)

    def _times(self, left: Poly, right: Poly) -> Poly:
        if left.total_degree() + right.total_degree() > HIGHEST_DEGREE:
            raise FormulaError(f"its degree is past the limit of {HIGHEST_DEGREE}.")
        self._spend(len(left) * len(right) + 20, 0)
        return self._within_limits(left * right)

    def _spend(self, work: int, terms: int) -> None:
        self._scope.work += work
        if terms > MOST_TERMS or self._scope.work > _MOST_WORK:
            raise FormulaError(f"it expands past the limit of {MOST_TERMS} terms.")

    def _within_limits(self, p: Poly) -> Poly:
        self._spend(2 * len(p), len(p))
        for value in p.coeffs():
            if value.height_bits() > MOST_COEFFICIENT_BITS:
                raise FormulaError(f"a number is past the limit of {MOST_COEFFICIENT_BITS} bits.")
            if not 1 / LARGEST_COEFFICIENT <= abs(value) <= LARGEST_COEFFICIENT:
                raise FormulaError("a coefficient is past the limits of 1e-120 and 1e120.")
        return p
