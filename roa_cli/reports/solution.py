"""What is proved, with the estimates and settings that came with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from roa_cli.errors import InputError
from roa_cli.runtime import arguments, files
from roa_cli.trusted.arithmetic.polynomial import Array, terms, to_float
from roa_cli.trusted.certificate import HasLevel
from roa_cli.trusted.format.result_file import head_of, listed_box, text_of, written_peaks
from roa_cli.trusted.region import Region
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.surface import Holding, Surface


class Solution:
    """All of a result but its reports, which are made from this."""

    def __init__(
        self,
        statement: Statement,
        volume: tuple[float, float],
        settings: Mapping[str, Any],
        timings: Mapping[str, Any],
        versions: Mapping[str, Any],
        counterexamples: Mapping[str, Any],
        stored: Any = None,
    ) -> None:
        """`stored` is the certificate as its file holds it."""
        self.statement, self._stored = statement, stored
        self.problem, self.states = statement.problem, statement.problem.states
        self.kept, self.warnings = self.problem.kept, list(self.problem.warnings)
        self.measured = statement.format.measured_states(self.problem)
        self.surface = Surface(self.problem)
        self.status, self.claim = statement.status, statement.claim
        self.equilibrium = None if self.problem.is_timed else dict(statement.equilibrium_values)
        self.peaks = written_peaks(statement)["peaks"]
        self.settles, self.box = listed_box(statement.limits), listed_box(statement.box)
        self.requirements = {key: str(word) for key, word in statement.requirements.items()}
        self.counterexamples = dict(counterexamples)
        self.volume, self.volume_standard_error = volume
        self.settings, self.timings, self.versions = settings, timings, versions
        self.certificate, self.enclosure = statement.certificate, statement.equilibrium
        self.margin: dict[str, Any] | None = None
        self.piece_count = len(self.certificate.pieces)

    def __repr__(self) -> str:
        return f"Result({self.problem.name!r}, {self.status}, volume={self.volume:.4g})"

    @property
    def region(self) -> Region:
        return self.statement.region

    def holding(self, follow: bool) -> Holding:
        if not follow:
            return self.region
        from roa_cli.trusted.rules.requirements.single_starts import Reached

        return Reached(self.statement)

    def contains(self, points: ArrayLike, follow: bool = False) -> Array:
        """Which points are in the region. The last axis runs over `states`, and is dropped.

        With one state, a flat array is a list of points. A point near the boundary is decided
        exactly. With `follow`, a point outside also counts if its trajectories are proved to enter
        the region.
        """
        n = len(self.states)
        try:
            array = np.asarray(points, float)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"points: expected an array of numbers: {error}.") from error
        if n == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if array.shape[-1:] != (n,):
            raise InputError(
                f"points: the last axis must hold {', '.join(self.states)}, "
                f"and the shape is {array.shape}."
            )
        inside = self.surface.contains(self.holding(follow), array.reshape(-1, n))
        return inside.reshape(array.shape[:-1])[()]

    def u(self, piece: int = 0) -> Any:
        """A piece's u as a SymPy expression in the states. Piece 0 is the largest.

        `u < level` describes the piece only within its frame and walls. Ask `contains` of points.
        """
        import sympy

        def number(value: fmpq) -> Any:
            return sympy.Rational(int(value.p), int(value.q))

        chosen = self._piece(piece)
        pairs = zip(self.kept, chosen.frame.centre, strict=True)
        x = [sympy.Symbol(name) - number(centre) for name, centre in pairs]
        z = [
            sum(number(a) * v for a, v in zip(row, x, strict=True)) for row in chosen.frame.inverse
        ]
        return sympy.Add(
            *(
                number(value) * sympy.Mul(*map(pow, z, exponent))
                for exponent, value in terms(chosen.u)
            )
        )

    def level(self, piece: int = 0) -> float:
        """The value that u is below on a piece."""
        return to_float(self._piece(piece).level)

    def _piece(self, index: int) -> HasLevel:
        if not 0 <= arguments.whole("piece", index) < self.piece_count:
            raise InputError(
                f"piece: there is no piece {index}; the result has {self.piece_count}."
            )
        if not isinstance(piece := self.certificate.pieces[index], HasLevel):
            raise InputError(
                f"piece: piece {index} is a paving, a union of boxes, which has no u and no level. "
                "Ask `contains` about points, or give method.degree for a sublevel set."
            )
        return piece

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, whole or not at all."""
        files.write_whole(Path(arguments.path("path", path)), self.text())

    def head(self) -> dict[str, Any]:
        """All of the file but the certificate."""
        found = {
            "volume": {"value": self.volume, "standard_error": self.volume_standard_error},
            "counterexamples": self.counterexamples,
            "margin": self.margin,
            "warnings": self.warnings,
            "settings": self.settings,
            "timings": self.timings,
            "versions": self.versions,
        }
        return head_of(self.statement, found)

    def text(self) -> str:
        return text_of(self.statement, self.head(), self._stored)
