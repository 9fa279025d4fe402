"""How a problem's text becomes a system. A stored proof rests on every detail of that, so the
archive keeps the conventions of each earlier format.
"""

from collections.abc import Mapping, Sequence

from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.graph import Graph
from roa_cli.trusted.model.reduction import Reduction, reduced
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model, Relation


class Conventions:
    """Those of a new problem."""

    # The end of the warning on an algebraic unknown that is kept among the states.
    on_a_kept_unknown = (
        "The claim is about starts that meet the algebraic equations. So no box is stated, and the "
        "volume is in the other states."
    )

    def graph(self, document: Document) -> Graph:
        """An empty one, for a document whose keys these conventions know."""
        return Graph()

    def reduced(
        self,
        model: Model,
        algebraic: Sequence[Relation],
        equalities: Sequence[Relation],
        required: Mapping[str, tuple[Relation, ...]],
        like: Reduction | None = None,
    ) -> Reduction:
        return reduced(model, algebraic, equalities, required, like).within_its_domain()

    def system_of(self, model: Model, every_perturbation: bool = False) -> System:
        return system_of(model, every_perturbation)


CURRENT = Conventions()
