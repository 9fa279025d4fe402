"""A region as two streams of numbers, which a short loop reads in any language.

The loop is `Part.classify`, keeping only what is surely inside. For each part it reads:

    whole numbers                       floats
    n                                   the least doubt in z
    each state's position               its centre in two floats, the doubt for a unit of offset,
                                        and its least and greatest value
                                        the matrix from offsets to z, by rows
                                        half the side of a paving's cube, or 0; and its first node
    the number of steps; j, a, b each   beta, for v = z[j] v[a] - beta r[j] v[b]
    the number of slacks; and for each:
      terms, factors a term             its band: a constant, and a multiple of the doubt
      the places in v of the factors    each term's coefficient

A paving is a tree. Its node k is left out if `nodes[k]` is -1, and held if that is -2. Otherwise
that number is 16 c + j: the node is cut where z[j] is `cuts[k]`, into the nodes c and c + 1.
"""

import math
import sys
from dataclasses import dataclass, field

import numpy as np

from roa_cli.trusted.arithmetic import orthonormal
from roa_cli.trusted.arithmetic.box_unions import OPEN
from roa_cli.trusted.arithmetic.polynomial import (
    constant_term,
    exact,
    ring,
    substitute,
    to_float,
    used_variables,
)
from roa_cli.trusted.parts import ROUNDING, Part
from roa_cli.trusted.region import Region

_LARGEST = 1e308
_EPSILON, _TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)


@dataclass
class Tables:
    """A state is inside if, for some member, each of its unions has a part that holds it."""

    code: list[int] = field(default_factory=list)
    data: list[float] = field(default_factory=list)
    # Where each part starts in those, each union in the parts, and each member in the unions.
    code_at: list[int] = field(default_factory=list)
    data_at: list[int] = field(default_factory=list)
    part_at: list[int] = field(default_factory=lambda: [0])
    union_at: list[int] = field(default_factory=lambda: [0])
    nodes: list[int] = field(default_factory=lambda: [OPEN])
    cuts: list[float] = field(default_factory=lambda: [0.0])
    most_states: int = 1
    most_values: int = 1

    def add(self, part: Part, most_nodes: int) -> None:
        self.code_at.append(len(self.code))
        self.data_at.append(len(self.data))
        inverse = np.array([[to_float(a) for a in row] for row in part.frame.inverse])
        n, sizes = len(inverse), abs(inverse).sum(axis=0)
        unit = 4 * (n + 2) * _EPSILON
        self.code += [n, *(part.rows or range(n))]
        self.data.append(unit + _TINY * (n + sizes.sum()))
        ends, slacks = _with_exact_ends(part)
        for centre, size, own in zip(part.frame.centre, sizes, ends, strict=True):
            near = to_float(centre)
            self.data += [near, to_float(centre - exact(near)), unit * size + n * _TINY, *own]
        self.data += inverse.ravel().tolist()
        tree = None if part.grid is None else part.grid.as_tree().pruned(most_nodes)
        first = len(self.nodes)
        if tree is not None:
            axes = tree.axes.astype(int)
            self.nodes += np.where(axes < 0, axes, 16 * (first + tree.children) + axes).tolist()
            self.cuts += np.where(axes < 0, 0.0, tree.middles).tolist()
        self.data += [tree.half if tree else 0.0, float(first)]

        places: dict[tuple[int, int, int], int] = {}  # in v, of each factor; v[0] is 1
        steps = []
        for slack in slacks:
            for j, top, twice in (f for e in slack.members for f in orthonormal.factors(e, n)):
                for k in range(1, top + 1):
                    if (j, k, twice) not in places:
                        places[j, k, twice] = len(places) + 1
                        steps += [j, *(places.get((j, k - back, twice), 0) for back in (1, 2))]
                        self.data.append(orthonormal.float_beta(k - 1, twice) if k > 1 else 0.0)
        self.code += [len(places), *steps, len(slacks)]
        for slack in slacks:
            terms = [[places[f] for f in orthonormal.factors(e, n) if f[1]] for e in slack.members]
            width = max(map(len, terms), default=0)
            self.code += [len(terms), width]
            self.code += [place for term in terms for place in term + [0] * (width - len(term))]
            self.data += [slack.size * ROUNDING, slack.size * slack.degree**2]
            pairs = zip(slack.members, slack.coefficients, strict=True)
            self.data += [value * orthonormal.normaliser(e, n) for e, value in pairs]
        self.most_states = max(self.most_states, n)
        self.most_values = max(self.most_values, len(places) + 1)


def _with_exact_ends(part: Part) -> tuple[list[list[float]], list[orthonormal.Expansion]]:
    """A closed boundary in one state, such as I >= 0, is compared exactly. Other slacks follow."""
    n, slacks = len(part.frame.centre), part.expansions[len(part.closed) :]
    ends = [[-_LARGEST, _LARGEST] for _ in range(n)]
    for g, expansion in zip(part.closed, part.expansions, strict=False):
        g = substitute(g, part.frame.locate(ring(n).gens()))
        if g.total_degree() != 1 or len(used := used_variables(g)) != 1:
            slacks = [expansion, *slacks]
            continue
        side, own = (1 if g.leading_coefficient() > 0 else -1), ends[used.pop()]
        boundary = to_float(limit := -constant_term(g) / g.leading_coefficient())
        if side * (exact(boundary) - limit) < 0:
            boundary = math.nextafter(boundary, side * math.inf)
        own[side < 0] = side * max(side * boundary, side * own[side < 0])
    return ends, slacks


def tables_of(region: Region, most_boxes: int | None = None) -> Tables:
    """With `most_boxes`, the pavings share so many, and lose their smallest."""
    pavings = sum(part.grid is not None for part in region.set.parts())
    tables, most_nodes = (
        Tables(),
        sys.maxsize if most_boxes is None else max(2 * most_boxes // max(pavings, 1) - 1, 1),
    )
    for member in region.members:
        for union in member.members:
            for part in union.parts():
                tables.add(part, most_nodes)
            tables.part_at.append(len(tables.code_at))
        tables.union_at.append(len(tables.part_at) - 1)
    return tables
