"""The system on a frame, with the evidence for its enclosure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import even_ball
from roa_cli.search.sos.enclosure.fitting import is_dear
from roa_cli.search.sos.enclosure.planner import Planner
from roa_cli.trusted.arithmetic.polynomial import Evaluator, Poly, substitute
from roa_cli.trusted.certificate import Evidence
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.cells import Term, is_proved
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import LocalSystem, localise

_PROBES = 1 << 13


class FalseHope(Exception):
    """A remainder that was only sampled cannot be proved."""


@dataclass(frozen=True)
class Localised:
    local: LocalSystem
    evidence: Evidence  # with no witnesses yet
    hoped: tuple[Term, ...] = ()  # whose remainders are not proved yet

    def confirm(self) -> None:
        """To be called once a program has succeeded, as most do not. Raises FalseHope."""
        if not all(is_proved(term, afresh=True) for term in self.hoped):
            raise FalseHope


def localised(
    analysis: Analysis,
    frame: Frame,
    cuts: Sequence[Poly] = (),
    *,
    order: int = 0,
    time: float = 1.0,
    accuracy: float = 1.0,
    drop_empty: bool = False,
    hopeful: bool = False,
) -> Localised:
    """See `Planner`. With `drop_empty`, a cell that seems empty is left for a witness to show.

    If `hopeful`, the dear proofs of remainders wait for `confirm`.
    """
    planner = Planner(analysis, frame, cuts, order, time, accuracy)
    cells = planner.cells(lambda cell: drop_empty and _seems_empty(analysis.states, cell), hopeful)
    hoped = tuple(term for cell in cells for term in cell.terms if hopeful and is_dear(term))
    as_variables = analysis.problem.method.perturbations_as_variables
    equilibrium = analysis.equilibrium if order else None
    local = localise(
        analysis.system,
        frame,
        cells,
        cuts=cuts,
        equilibrium=equilibrium,
        as_variables=as_variables,
        remainder_holds=lambda term: True,
    )
    return Localised(local, Evidence(as_variables, cells), hoped)


def _seems_empty(states: int, branch: Branch) -> bool:
    ranges, random = branch.ranges, np.random.default_rng(0)
    facts = [
        g for g in (*branch.walls, *branch.boundaries, *branch.sides) if not branch.table.moving(g)
    ]
    others = random.uniform(-1, 1, (len(ranges.inputs) - states, _PROBES))
    in_z = Evaluator([substitute(ranges.rational(g)[0], ranges.inputs) for g in facts])
    return (
        not (in_z(np.vstack([even_ball(states, _PROBES, random), others])) >= 0).all(axis=0).any()
    )
