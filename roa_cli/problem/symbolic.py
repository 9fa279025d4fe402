"""SymPy's objects in the problem file's language. Imported only when one is met."""

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

_DOUBLE_BITS = 53


class _Printer(StrPrinter):
    """Its methods' names are those that SymPy looks for."""

    def _call(self, name: str, expression: Any) -> str:
        return f"{name}({', '.join(map(self._print, expression.args))})"

    def _print_Abs(self, expression: Any) -> str:
        return self._call("abs", expression)

    def _print_LatticeOp(self, expression: Any) -> str:
        return self._call(type(expression).__name__.lower(), expression)

    def _print_Exp1(self, expression: Any) -> str:
        return "exp(1)"

    def _print_Float(self, number: Any) -> str:
        return repr(float(number)) if number._prec <= _DOUBLE_BITS else super()._print_Float(number)

    def _print_AppliedUndef(self, function: Any) -> str:
        """x(t) is the state x."""
        of_time = len(function.args) == 1 and function.args[0].is_Symbol
        return function.name if of_time else self._call(function.name, function)

    def _print_Function(self, function: Any) -> str:
        if isinstance(function, sympy.core.function.AppliedUndef):
            return self._print_AppliedUndef(function)
        return super()._print_Function(function)

    def _print_Derivative(self, derivative: Any) -> str:
        return self._print(derivative.expr) + "'" * int(derivative.derivative_count)

    def _print_Relational(self, relation: Any) -> str:
        sign = "=" if relation.rel_op == "==" else relation.rel_op
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"


def written(value: Any) -> Any:
    """Text; or a list of them, for inequalities joined by `&`."""
    if isinstance(value, sympy.And):
        return [written(each) for each in value.args]
    return _Printer().doprint(value)
