"""Format 1 holds no evidence on terms that cancel, so their domains are checked by bisection."""

from collections.abc import Sequence

from flint import arb, fmpq

from roa_cli.algebra import functions
from roa_cli.algebra.bounds import quick_range
from roa_cli.algebra.inequality import ball
from roa_cli.algebra.polynomial import Poly, evaluate, ratio, ring, substitute
from roa_cli.conditions.frame import Frame
from roa_cli.problem.system import System
from roa_cli.proof.format1.walls import state_box
from roa_cli.proof.witness import require

_MOST_HALVINGS = 30  # of one side


@functions.precise()
def require_defined(
    typed: System, kept: System, frame: Frame, radius: Sequence[fmpq], slacks: Sequence[Poly]
) -> None:
    """Every formula has a value where the slacks, which are in z, are all positive.

    Each box of a subdivision is clear of every pole and branch point, or misses that set.
    """
    if len(typed.moving_atoms) == len(kept.moving_atoms):
        return
    walls = [each.slack for each in typed.constraints]
    used = set().union(*map(typed.depends_on, typed.dynamics))
    doubtful = [
        atom
        for index, atom in typed.moving_atoms.items()
        if index not in used and not any((ratio(atom.argument, g) or 0) > 0 for g in walls)
    ]
    n, whole = len(typed.states), [*state_box(typed, frame, radius, walls), *typed.box]
    axes = [i for i in range(len(whole)) if whole[i][0] < whole[i][1]]
    waiting = [(whole, 0)]
    while waiting:
        box, depth = waiting.pop()
        values = typed.with_atoms([functions.between(*side) for side in box])
        if all(
            functions.is_smooth(a.function, evaluate(a.argument, values, arb)) for a in doubtful
        ):
            continue
        sides = zip(box, radius, ring(n).gens(), strict=False)
        z = frame.locate([(a + b) / 2 + ((b - a) / 2 + r) * v for (a, b), r, v in sides])
        if any(quick_range(substitute(g, z), 1)[1] < 0 for g in [ball(n), *slacks]):
            continue
        require(depth < _MOST_HALVINGS * len(axes), "a term that cancels may have no value on it")
        low, high = box[axis := axes[depth % len(axes)]]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            waiting.append(([*box[:axis], half, *box[axis + 1 :]], depth + 1))
