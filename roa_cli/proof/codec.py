"""A certificate as JSON, and back. Numbers are strings, so that no JSON tool rounds them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq, fmpz

from roa_cli.algebra.polynomial import Exponent, Poly, exact, ring, terms
from roa_cli.algebra.squares import Squares, Witness
from roa_cli.conditions.enclosure import Approximation
from roa_cli.conditions.frame import Frame, Vector
from roa_cli.errors import InputError
from roa_cli.proof.certificate import Certificate, Coordinate, Core, Lyapunov, Piece

_HIGHEST_DEGREE = 256
_LARGEST_SCALE = 1 << 14
_AS_TYPED = "as typed"
_RATIONAL = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*)|\.([0-9]+))?")


def encode(certificate: Certificate) -> dict[str, Any]:
    core, lyapunov = certificate.core, certificate.core.lyapunov
    return {
        "equilibrium": [
            {
                "value": _AS_TYPED if each.value is None else str(each.value),
                "radius": str(each.radius),
            }
            for each in certificate.equilibrium
        ],
        "core": {
            "q": _polynomial(core.q),
            "alpha": str(core.alpha),
            "lyapunov": lyapunov
            and {
                "axes": [_strings(row) for row in lyapunov.axes],
                "v": _polynomial(lyapunov.v),
                "level": str(lyapunov.level),
                "orders": list(lyapunov.orders),
                "margin": str(lyapunov.margin),
                **_evidence(lyapunov),
            },
        },
        "pieces": [
            {
                "frame": {
                    "centre": _strings(piece.frame.centre),
                    "axes": [_strings(row) for row in piece.frame.axes],
                },
                "rim": str(piece.rim),
                "cuts": [_polynomial(cut) for cut in piece.cuts],
                "u": _polynomial(piece.u),
                "level": str(piece.level),
                "delta": str(piece.delta),
                "exits_only": piece.exits_only,
                **_evidence(piece),
            }
            for piece in certificate.pieces
        ],
    }


def _strings(values: Vector) -> list[str]:
    return [str(value) for value in values]


def _spaced(values: tuple[int, ...]) -> str:
    return " ".join(map(str, values))


def _polynomial(p: Poly) -> dict[str, str]:
    return {_spaced(exponent): str(value) for exponent, value in terms(p)}


def _evidence(part: Lyapunov | Piece) -> dict[str, Any]:
    return {
        "perturbations_as_variables": part.as_variables,
        "enclosures": [
            {
                "atom": atom,
                "centre": str(each.centre),
                "coefficients": _strings(each.coefficients),
                "remainder": str(each.remainder),
            }
            for atom, each in part.approximations.items()
        ],
        "witnesses": {
            name: {
                g: [
                    {
                        "monomials": [_spaced(monomial) for monomial in squares.monomials],
                        "scale": squares.scale,
                        "rows": [_spaced(row) for row in squares.rows],
                    }
                    for squares in multipliers
                ]
                for g, multipliers in witness.items()
            }
            for name, witness in part.witnesses.items()
        },
    }


@dataclass(frozen=True)
class Node:
    """A JSON value that knows its place, and is read only as what it must be."""

    value: Any
    source: str
    path: str = ""

    def error(self, expected: str) -> InputError:
        place = f"{self.source}: {self.path}" if self.path else self.source
        return InputError(f"{place}: expected {expected}. This is not a whole result file.")

    def _as(self, kind: type, expected: str) -> Any:
        if type(self.value) is not kind:
            raise self.error(expected)
        return self.value

    def __getitem__(self, key: str) -> "Node":
        found = self._as(dict, "an object").get(key)
        return Node(found, self.source, f"{self.path}.{key}".lstrip("."))

    def entries(self) -> dict[str, "Node"]:
        """An object's members. One that is absent has none."""
        return {} if self.value is None else {key: self[key] for key in self._as(dict, "an object")}

    def items(self, count: int | None = None) -> list["Node"]:
        values = self._as(list, "a list")
        if count is not None and len(values) != count:
            raise self.error(f"{count} entries, one a state")
        return [Node(each, self.source, f"{self.path}[{i}]") for i, each in enumerate(values)]

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def number(self) -> float:
        if type(self.value) not in (int, float) or not abs(self.value) < 1e308:
            raise self.error("a number")
        return float(self.value)

    def whole(self, least: int, most: int) -> int:
        if not least <= self._as(int, "a whole number") <= most:
            raise self.error(f"a whole number from {least} to {most}")
        return self.value

    def rational(self) -> fmpq:
        if type(self.value) is float and math.isfinite(self.value):
            return exact(self.value)
        match = _RATIONAL.fullmatch(str(self.value))
        if match is None:
            raise self.error("a rational, such as '-3/4'")
        decimals = match[3] or ""
        return fmpq(fmpz(match[1] + decimals), fmpz(match[2] or 1) * fmpz(10) ** len(decimals))

    def vector(self, count: int | None = None) -> Vector:
        return tuple(each.rational() for each in self.items(count))

    def integers(self) -> tuple[int, ...]:
        try:
            return tuple(map(int, self._as(str, "whole numbers in a string").split()))
        except ValueError:
            raise self.error("whole numbers in a string") from None

    def exponent(self, count: int | None = None) -> Exponent:
        found = self.integers()
        if (
            min(found, default=-1) < 0
            or sum(found) > _HIGHEST_DEGREE
            or count not in (None, len(found))
        ):
            raise self.error(f"one exponent a variable, of total degree up to {_HIGHEST_DEGREE}")
        return found

    def polynomial(self, count: int) -> Poly:
        self._as(dict, "a polynomial")
        return ring(count).from_dict(
            {
                Node(key, self.source, each.path).exponent(count): each.rational()
                for key, each in self.entries().items()
            }
        )


def decode(node: Node, states: int) -> Certificate:
    def axes(rows: Node) -> tuple[Vector, ...]:
        return tuple(row.vector(states) for row in rows.items(states))

    core, found, lyapunov = node["core"], node["core"]["lyapunov"], None
    if found.value is not None:
        lyapunov = Lyapunov(
            axes(found["axes"]),
            found["v"].polynomial(states),
            found["level"].rational(),
            tuple(each.whole(1, _HIGHEST_DEGREE) for each in found["orders"].items(states)),
            found["margin"].rational(),
            *_read_evidence(found),
        )
    return Certificate(
        tuple(
            Coordinate(
                None if each["value"].value == _AS_TYPED else each["value"].rational(),
                each["radius"].rational(),
            )
            for each in node["equilibrium"].items(states)
        ),
        Core(core["q"].polynomial(states), core["alpha"].rational(), lyapunov),
        tuple(
            Piece(
                Frame(each["frame"]["centre"].vector(states), axes(each["frame"]["axes"])),
                each["rim"].rational(),
                tuple(cut.polynomial(states) for cut in each["cuts"].items()),
                each["u"].polynomial(states),
                each["level"].rational(),
                each["delta"].rational(),
                each["exits_only"].flag(),
                *_read_evidence(each),
            )
            for each in node["pieces"].items()
        ),
    )


def _read_evidence(node: Node) -> tuple[bool, Mapping[int, Approximation], Mapping[str, Witness]]:
    approximations = {
        each["atom"].whole(0, 1 << 16): Approximation(
            each["centre"].rational(), each["coefficients"].vector(), each["remainder"].rational()
        )
        for each in node["enclosures"].items()
    }
    witnesses = {
        name: {
            g: tuple(map(_read_squares, found.items())) for g, found in witness.entries().items()
        }
        for name, witness in node["witnesses"].entries().items()
    }
    return node["perturbations_as_variables"].flag(), approximations, witnesses


def _read_squares(node: Node) -> Squares:
    monomials = tuple(each.exponent() for each in node["monomials"].items())
    rows = tuple(each.integers() for each in node["rows"].items())
    if len(set(monomials)) < len(monomials) or any(len(row) > len(monomials) for row in rows):
        raise node.error("distinct monomials, and no row longer than their list")
    return Squares(monomials, rows, node["scale"].whole(-_LARGEST_SCALE, _LARGEST_SCALE))
