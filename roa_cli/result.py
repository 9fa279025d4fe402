"""A result, and its file."""

import json
import os
import platform
import sys
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from roa_cli import __version__, files
from roa_cli.algebra.polynomial import Array, terms, to_float
from roa_cli.conditions.frame import Anchor
from roa_cli.errors import InputError, NotProvedError
from roa_cli.problem.document import Document
from roa_cli.problem.loading import as_typed
from roa_cli.problem.model import Problem
from roa_cli.problem.reader import read_problem
from roa_cli.proof.certificate import Certificate, Piece, Status
from roa_cli.proof.checker import check
from roa_cli.proof.codec import Node, decode, encode
from roa_cli.proof.equilibrium import prove_equilibrium
from roa_cli.proof.region import Region

FORMAT = 1
MOST_BYTES = 1 << 30


class Result:
    """A proved region. Get one from `solve` or `load_result`.

    Public: `status`, `problem`, `states`, `equilibrium`, `volume`, `volume_standard_error`,
    `settings`, `timings`, `piece_count`, `contains`, `u`, `level` and `save`.
    """

    def __init__(
        self,
        problem: Problem,
        certificate: Certificate,
        anchor: Anchor,
        status: Status,
        volume: tuple[float, float],
        settings: Mapping[str, Any],
        timings: Mapping[str, Any],
        versions: Mapping[str, Any],
    ) -> None:
        self.problem, self.status, self.states = problem, status, problem.states
        self.equilibrium = dict(zip(self.states, map(to_float, anchor.point), strict=True))
        self.volume, self.volume_standard_error = volume
        self.settings, self.timings, self.versions = settings, timings, versions
        self.certificate, self.anchor = certificate, anchor
        self.piece_count = len(certificate.pieces)

    def __repr__(self) -> str:
        return f"Result({self.problem.name!r}, {self.status}, volume={self.volume:.4g})"

    @cached_property
    def region(self) -> Region:
        return Region(self.problem.system, self.anchor, self.certificate)

    def contains(self, points: ArrayLike) -> Array:
        """Which points are in the region. The last axis runs over `states`, and is dropped.

        With one state, a flat array is a list of points. A point near the edge is decided exactly.
        """
        n = len(self.states)
        try:
            array = np.asarray(points, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"points: expected an array of numbers: {error}.") from error
        if n == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if array.shape[-1:] != (n,):
            raise InputError(
                f"points: the last axis must hold {', '.join(self.states)}, "
                f"and the shape is {array.shape}."
            )
        return self.region.contains(array.reshape(-1, n)).reshape(array.shape[:-1])[()]

    def u(self, piece: int = 0) -> Any:
        """A piece's u as a SymPy expression in the states. Piece 0 is the largest.

        `u < level` describes the piece only within its frame and walls. Ask `contains` of points.
        """
        import sympy

        def number(value: fmpq) -> Any:
            return sympy.Rational(int(value.p), int(value.q))

        chosen = self._piece(piece)
        pairs = zip(self.states, chosen.frame.centre, strict=True)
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

    def _piece(self, index: int) -> Piece:
        if not 0 <= index < self.piece_count:
            raise InputError(
                f"piece: there is no piece {index}; the result has {self.piece_count}."
            )
        return self.certificate.pieces[index]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, whole or not at all."""
        files.write_whole(Path(path), self.text())

    def head(self) -> dict[str, Any]:
        """All of the file but the certificate."""
        return {
            "format": FORMAT,
            "status": str(self.status),
            "volume": {"value": self.volume, "standard_error": self.volume_standard_error},
            "states": list(self.states),
            "equilibrium": self.equilibrium,
            "problem": self.problem.data,
            "settings": self.settings,
            "timings": self.timings,
            "versions": self.versions,
        }

    def text(self) -> str:
        """The head laid out for reading, and then the certificate on one line."""
        head = json.dumps(self.head(), indent=2, ensure_ascii=False).removesuffix("\n}")
        return f'{head},\n  "certificate": {json.dumps(encode(self.certificate))}\n}}\n'


def versions(solver: str) -> dict[str, str]:
    names = dict.fromkeys(["numpy", "scipy", "flint", "picos", "cvxopt", solver])
    found = {name: getattr(sys.modules.get(name), "__version__", None) for name in names}
    known = {name: str(version) for name, version in found.items() if version}
    return {"roa": __version__, "python": platform.python_version(), **known}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file and check its proof again, with no solver.

    Raises InputError if the file cannot be read, and NotProvedError if the proof does not check.
    """
    name = os.fspath(path)
    return verified(files.read_text(name, MOST_BYTES), files.label(name))


def verified(text: str, source: str) -> Result:
    result = unverified(text, source)
    verify(result, source)
    return result


def verify(result: Result, source: str) -> None:
    """Raise NotProvedError unless the certificate proves the status that the result states."""
    try:
        if check(result.problem.system, result.certificate) != result.status:
            raise NotProvedError(f"the certificate does not make it {result.status}")
    except NotProvedError as error:
        raise _rejection(source, error) from error


def _rejection(source: str, error: NotProvedError) -> NotProvedError:
    return NotProvedError(f"{source}: the proof does not check: {error}. Solve the problem again.")


def unverified(text: str, source: str) -> Result:
    """What a file claims. Only its equilibrium is proved here."""
    try:
        root = Node(json.loads(text, object_pairs_hook=_without_duplicates), source)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}:{error.lineno}: not a whole result file: {error.msg.removesuffix(' at')}. "
            "It may be cut short; `roa solve` writes one."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not a result file: {error}.") from error
    if (version := root["format"].whole(1, sys.maxsize)) > FORMAT:
        raise InputError(
            f"{source}: format {version} is newer than this roa reads ({FORMAT}). Upgrade roa."
        )
    if root["status"].value not in list(Status):
        raise root["status"].error(" or ".join(Status))
    try:
        stored = as_typed({"problem": root["problem"].value})["problem"]
    except RecursionError:
        raise root["problem"].error("a problem") from None
    problem = read_problem(Document(stored, f"{source}: problem"), "problem")
    certificate = decode(root["certificate"], len(problem.states))
    stated = [root["equilibrium"][name].number() for name in root["equilibrium"].entries()]
    try:
        if [each.value for each in root["states"].items()] != list(problem.states):
            raise NotProvedError("its states are not those of its problem, in their order")
        anchor = prove_equilibrium(problem.system, certificate.equilibrium)
        proved = dict(zip(problem.states, map(to_float, anchor.point), strict=True))
        if dict(zip(root["equilibrium"].entries(), stated, strict=True)) != proved:
            raise NotProvedError("the equilibrium that it states is not the one that it proves")
    except NotProvedError as error:
        raise _rejection(source, error) from error
    return Result(
        problem,
        certificate,
        anchor,
        Status(root["status"].value),
        (root["volume"]["value"].number(), root["volume"]["standard_error"].number()),
        *(
            {key: each.value for key, each in root[name].entries().items()}
            for name in ("settings", "timings", "versions")
        ),
    )


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a reader see one claim while another is checked."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("an object has a duplicate key")
    return found
