"""SymPy's objects in the problem file's language. Imported only when one is met."""

from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from roa_cli.errors import InputError

_DOUBLE_BITS = 53


class _Printer(StrPrinter):
    """Its methods' names are those that SymPy looks for."""

    def __init__(self, times: set[Any]) -> None:
        super().__init__()
        self._times = times

    def _call(self, name: str, expression: Any) -> str:
        return f"{name}({', '.join(map(self._print, expression.args))})"

    def _print_Abs(self, expression: Any) -> str:
        return self._call("abs", expression)

    def _print_LatticeOp(self, expression: Any) -> str:
        return self._call(type(expression).__name__.lower(), expression)

    def _print_Exp1(self, expression: Any) -> str:
        return "exp(1)"

    def _print_Float(self, number: Any) -> str:
        """A double means its shortest decimal, and any other the digits that SymPy shows."""
        return repr(float(number)) if number._prec == _DOUBLE_BITS else super()._print_Float(number)

    def _print_AppliedUndef(self, function: Any) -> str:
        """x(t) is the state x. A function of anything else stays a call, such as a network's."""
        of_time = len(function.args) == 1 and function.args[0] in self._times
        return function.name if of_time else self._call(function.name, function)

    def _print_Function(self, function: Any) -> str:
        if isinstance(function, AppliedUndef):
            return self._print_AppliedUndef(function)
        return super()._print_Function(function)

    def _print_Derivative(self, derivative: Any) -> str:
        if not (_is_a_rate(derivative) and set(derivative.variables) <= self._times):
            raise InputError(
                f"problem: {derivative} is no state's derivative in time. Write it out."
            )
        return self._print(derivative.expr) + "'" * int(derivative.derivative_count)

    def _print_Relational(self, relation: Any) -> str:
        sign = "=" if relation.rel_op == "==" else relation.rel_op
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_Piecewise(self, pieces: Any) -> str:
        *others, (last, always) = pieces.args
        if always is not sympy.true:
            raise InputError(
                f"problem: {pieces} has no value where no condition holds. End it with "
                "(value, True)."
            )
        text = self._print(last)
        for value, condition in reversed(others):
            text = self._where(condition, self._print(value), text)
        return text

    def _where(self, condition: Any, then: str, otherwise: str) -> str:
        if not isinstance(condition, sympy.And | sympy.Or):
            return f"where({self._print(condition)}, {then}, {otherwise})"
        for each in condition.args:
            if isinstance(condition, sympy.And):
                then = self._where(each, then, otherwise)
            else:
                otherwise = self._where(each, then, otherwise)
        return then if isinstance(condition, sympy.And) else otherwise

    def _print_Heaviside(self, step: Any) -> str:
        return f"where({self._print(step.args[0])} > 0, 1, 0)"


def _is_a_rate(derivative: Any) -> bool:
    function = derivative.expr
    return isinstance(function, AppliedUndef) and set(derivative.variables) == set(function.args)


def _worked_out(value: Any) -> Any:
    """Unevaluated derivatives are taken. That of a bare symbol would vanish, so it is refused."""
    for each in value.atoms(sympy.Derivative):
        if not all(map(each.expr.has, each.variables)):
            raise InputError(
                f"problem: {each} is 0 to SymPy, as {each.expr} is no function of that variable. "
                "Declare a state as Function('x')(t)."
            )
    return value.replace(lambda e: isinstance(e, sympy.Derivative), lambda e: e.doit())


def time_of(values: list[Any], keys: list[Any]) -> set[Any]:
    """The symbol that stands for time, if any, among all of a problem's SymPy objects.

    It is the argument of the states: the functions that are keys, or are differentiated.
    """
    states = {f for key in keys for f in key.atoms(AppliedUndef)}
    states |= {
        d.expr for v in values for d in _worked_out(v).atoms(sympy.Derivative) if _is_a_rate(d)
    }
    times = {f.args[0] for f in states if len(f.args) == 1 and f.args[0].is_Symbol}
    if len(times) > 1 and "t" in map(str, times):
        return {each for each in times if str(each) == "t"}
    if len(times) > 1:
        names = ", ".join(sorted(map(str, times)))
        raise InputError(f"problem: the states are functions of {names}. Use one symbol for time.")
    return times or {each for value in values for each in value.free_symbols if str(each) == "t"}


def written(value: Any, times: set[Any]) -> Any:
    """Text; or a list of them, for inequalities joined by `&` and for an equation of matrices."""
    if isinstance(value, sympy.And):
        return [written(each, times) for each in value.args]
    if isinstance(value, sympy.Eq) and value.lhs.is_Matrix and value.rhs.is_Matrix:
        sides = (sympy.Matrix(side.doit()) for side in value.args)
        return [
            " = ".join(written(each, times) for each in pair) for pair in zip(*sides, strict=True)
        ]
    if value.is_Matrix:
        if value.atoms(sympy.MatrixSymbol):
            raise InputError(f"problem: write {value} as text, or as a Matrix of its entries.")
        return [
            [written(each, times) for each in row] for row in sympy.Matrix(value.doit()).tolist()
        ]
    return _Printer(times).doprint(_worked_out(value))
