"""Polynomials in atoms, written as formulas: those of a certificate, and of a group."""

from collections.abc import Callable

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, terms
from roa_cli.trusted.conditions.branch import Branch


def written(p: Poly, name_of: Callable[[int], str]) -> str:
    found = []
    for exponent, value in terms(p):
        powers = [name_of(i) + f"^{k}" * (k > 1) for i, k in enumerate(exponent) if k]
        found.append("*".join(powers if value == 1 and powers else [str(value), *powers]))
    return " + ".join(found).replace("+ -", "- ") or "0"


def applied(function: str, argument: str) -> str:
    if function == functions.PI:
        return "pi"
    return f"(1/({argument}))" if function == functions.RECIPROCAL else f"{function}({argument})"


def in_full(branch: Branch, p: Poly) -> str:
    """In the states and perturbations, with each atom written out."""

    def name_of(index: int) -> str:
        if index < branch.table.inputs:
            return branch.names[index]
        atom = branch.table.atom(index)
        return applied(atom.function, in_full(branch, atom.argument))

    return written(p, name_of)
