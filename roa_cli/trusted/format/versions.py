"""What a result's format decides. Those before the current one are in the archive."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from roa_cli.trusted.certificate import Certificate
from roa_cli.trusted.format.certificate_json import Decoder
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.conventions import Conventions
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules import cores, pieces

if TYPE_CHECKING:
    from roa_cli.trusted.statement import Statement


class Format(Conventions):
    number = 5
    knows_domains = True  # of its reductions, so that a start can be followed beyond its region

    @property
    def rules(self) -> tuple[list[str], list[str]]:
        """The names of the rules for its cores, and for its pieces."""
        return list(cores.MODULES), list(pieces.MODULES)

    def in_current_layout(self, root: Entry) -> Entry:
        """The whole file, with the keys that the current format would give it."""
        return root

    def in_own_layout(self, head: dict[str, Any]) -> dict[str, Any]:
        """The reverse, for all of a file but its certificate."""
        return head

    def certificate(self, node: Entry, states: Sequence[str]) -> Certificate:
        return Decoder(states, *self.rules).certificate(node)

    def check_times(self, statement: "Statement") -> bool:
        """Returns whether it has rules of its own for a fault and a deadline, which have passed."""
        return False

    def check_premises(self, statement: "Statement") -> None:
        """Those that its certificates lack."""

    def check_scaled_starts(self, statement: "Statement", margin: Entry) -> bool:
        """Returns whether it has a rule of its own for a factor on the starts, which has passed."""
        return False

    def measured_states(self, problem: Problem) -> tuple[str, ...]:
        """Those in which its volume is taken."""
        return tuple(name for k, name in enumerate(problem.kept) if k not in problem.implicit)


FORMAT = Format()
