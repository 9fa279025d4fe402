"""An annular step around a neural network, which is proved for a surrogate (`surrogates.py`)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from roa_cli.trusted.archive.surrogates import Surrogate, check_surrogate
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.box_trees import MOST_BOXES
from roa_cli.trusted.certificate import Piece
from roa_cli.trusted.format import fields
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.rules.pieces import Premises, annular_step

SERVES_SAMPLED_LOOPS, FINDS_ITS_LEVEL = False, False

_WORK_A_BOX = 2e-3  # nominal seconds

part = annular_step.part


@dataclass(frozen=True)
class SurrogateStep(Piece):
    surrogate: Surrogate | None = None

    @property
    def rule(self) -> str:
        return "surrogate"


def decode(node: Entry, states: Sequence[str]) -> Piece:
    own = node["surrogate"]
    steps = tuple(step.text() for step in own["steps"].items(most=fields.MOST_TERMS))
    errors = own["errors"].vector(most=fields.MOST_SIDES)
    surrogate = Surrogate(steps, errors, own["tree"].text(MOST_BOXES))
    return SurrogateStep(**vars(annular_step.decode(node, states)), surrogate=surrogate)


def size(piece: SurrogateStep) -> tuple[int, int]:
    return annular_step.size(piece)[0], len(piece.surrogate.tree) if piece.surrogate else 0


def check(piece: SurrogateStep, given: Premises) -> fmpq:
    assert piece.surrogate is not None
    with work.limited(work.LEAST + _WORK_A_BOX * len(piece.surrogate.tree)):
        system = check_surrogate(given.system, piece.surrogate, piece.frame, piece.cuts)
    return annular_step.check(piece, replace(given, system=system))
