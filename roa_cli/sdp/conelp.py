"""CVXOPT's `conelp`, run on the arithmetic of `kernels.py`.

CVXOPT has no hook for that, so a private copy of the function is given the kernels when it imports
`misc`. Nothing in CVXOPT itself is changed. A test holds the iterates against those of its own.
"""

import builtins
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
from cvxopt import coneprog

from roa_cli.sdp.cone import Cone, flat
from roa_cli.sdp.discretised import Iterate
from roa_cli.sdp.kernels import Kernels
from roa_cli.sdp.tolerances import Tolerances

# Both matrices of each block start at this multiple of I, about their size in the answer.
# `conelp`'s own start takes a factorisation to find, and is further off.
_START = 0.1


def conelp(
    c: Any, g: Any, h: Any, orders: list[int], a: Any, b: Any, hook: Any, tolerances: Tolerances
) -> Iterate | None:
    """Minimise c'x with h - g x >= 0 and a x = b. Returns the duals; None if there is no solution.

    Every block, of `g` and `h` and to and from the `hook`, is stored in full. There is no iterative
    refinement: the polish does its work.
    """
    cone = Cone(orders)
    start = cvxopt.matrix(0.0, h.size)
    flat(start)[cone.diagonal] = _START
    found = _with_kernels(cone)(
        c,
        g,
        h,
        {"l": 0, "q": [], "s": orders},
        a,
        b,
        primalstart={"x": 0 * c, "s": start},
        dualstart={"z": start},
        kktsolver=hook,
        options={
            "show_progress": False,
            "refinement": 0,
            "maxiters": tolerances.iterations,
            "feastol": tolerances.feasibility,
            "abstol": tolerances.gap,
            "reltol": tolerances.gap,
        },
    )
    if found["x"] is None or found["y"] is None:
        return None
    return Iterate(flat(found["y"]), cone.squares(flat(found["z"])), found["iterations"])


def _with_kernels(cone: Cone) -> FunctionType:
    stand_in = SimpleNamespace(
        **vars(cvxopt)
        | {
            "misc": Kernels(cone),
            "blas": SimpleNamespace(**vars(cvxopt.blas) | {"scal": _scale_to_the_end}),
        }
    )

    def load(name: str, *arguments: Any) -> Any:
        return stand_in if name == "cvxopt" else builtins.__import__(name, *arguments)

    original = coneprog.conelp
    names = vars(coneprog) | {"__builtins__": vars(builtins) | {"__import__": load}}
    return FunctionType(original.__code__, names, argdefs=original.__defaults__)


def _scale_to_the_end(alpha: float, x: Any, n: int | None = None, offset: int = 0) -> None:
    """`conelp` gives a length only to turn directions into factors, which are not needed here."""
    if n is None:
        cvxopt.blas.scal(alpha, x, -1, 1, offset)
