"""The problem of one group of a network, derived from the whole system as typed.

What a group reads of the others becomes a perturbation, whose range holds while they are within a
box. Each trajectory of the whole is then, for so long, a trajectory of the group's problem. The
problem is data in the file's language, with its own names, so groups that are alike have one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    collect,
    short_above,
    used_variables,
)
from roa_cli.trusted.conditions.spans import Origin, Spans
from roa_cli.trusted.conditions.writing import applied, written

_RANGE_BITS = 14  # of a range's width
_GUESS_BITS = 64


def state_names(count: int) -> list[str]:
    return [f"x{k}" for k in range(1, count + 1)]


class Division:
    """A system's states, each in one group."""

    def __init__(self, origin: Origin, groups: Sequence[Sequence[int]], opaque: bool) -> None:
        self.origin, self.groups, self.opaque, system = origin, groups, opaque, origin.system
        self._owner = {i: number for number, group in enumerate(groups) for i in group}
        self.constraints: dict[int | None, list[tuple[Poly, bool]]] = {}  # None: across groups
        for each in (*system.constraints, *system.boundaries):
            owners = self.owners(each.slack)
            owner = owners.pop() if len(owners) == 1 else None
            self.constraints.setdefault(owner, []).append((each.slack, each.strict))
        formulas = [*system.dynamics, *(g for own in self.constraints.values() for g, _ in own)]
        self.cancelled: dict[int, list[Poly]] = {}  # atoms that must still have a value
        for index in sorted(
            system.moving_atoms.keys() - set().union(*map(system.depends_on, formulas))
        ):
            atom = system.variables[index]
            self.cancelled.setdefault(min(self.owners(atom), default=0), []).append(atom)

    def owners(self, p: Poly) -> set[int]:
        return {self._owner[i] for i in self.origin.system.depends_on(p) if i in self._owner}

    def problems(self, box: Mapping[int, Interval], first: bool) -> list[dict[str, Any]]:
        """In the `first` round a group must keep within the box, and later start from all of it."""
        spans = Spans(self.origin, box)
        return [
            _Writer(self, number, spans).problem(box, first) for number in range(len(self.groups))
        ]


class _Writer:
    def __init__(self, division: Division, number: int, spans: Spans) -> None:
        self._division, self._number, self._spans = division, number, spans
        self._system, self._group = division.origin.system, division.groups[number]
        self._names = dict(zip(self._group, state_names(len(self._group)), strict=True))
        self._read: dict[str, tuple[str, Interval]] = {}  # by the formula: its name and range
        self._kept: dict[int, str] = {}  # the whole system's perturbations

    def problem(self, box: Mapping[int, Interval], first: bool) -> dict[str, Any]:
        division, system, names = self._division, self._system, dict(self._names)
        formulas = {
            name: self._text(system.dynamics[i] + system.variables[i] * int(system.discrete))
            for i, name in names.items()
        }
        for atom in division.cancelled.get(self._number, ()):
            formulas["x1"] += f" + 0*({self._text(atom)})"
        constraints = [
            f"{self._text(g)} {'>' if strict else '>='} 0"
            for g, strict in division.constraints.get(self._number, ())
        ]
        sides = [f"{box[i][0]} < {name} < {box[i][1]}" for i, name in names.items() if i in box]
        limits = [  # leaving one out only admits more signals
            f"{self._text(each.slack)} >= 0"
            for each in system.perturbation_constraints
            if {i for i in system.depends_on(each.slack) if i < system.first_atom}
            <= self._kept.keys()
        ]
        ranges: dict[bool, dict[str, list[str]]] = {False: {}, True: {}}
        for index, name in self._kept.items():
            j = index - len(system.states)
            ranges[system.perturbations[j] in system.uncertain][name] = _ends(system.box[j])
        return {
            "name": "group",
            "uncertain_parameters": ranges[True],
            "next" if system.discrete else "dynamics": formulas,
            "equilibrium": {name: self._guess(i) for i, name in names.items()},
            "perturbations": ranges[False] | {k: _ends(side) for k, side in self._read.values()},
            "perturbation_constraints": limits,
            "constraints": constraints + sides * first,
            **({} if first else {"require": {"starts": [s.replace("<", "<=") for s in sides]}}),
        }

    def _guess(self, state: int) -> str:
        equilibrium = self._division.origin.equilibrium
        if state in equilibrium.exact:
            return self._text(equilibrium.exact[state])
        return str(short_above(equilibrium.point[state], _GUESS_BITS))

    def _is_foreign(self, variable: int) -> bool:
        owners = self._division.owners(self._system.variables[variable])
        mixed = self._number in owners and not self._division.opaque
        return bool(owners - {self._number}) and not mixed

    def _text(self, p: Poly) -> str:
        """All that multiplies one product of its own variables is lumped into one perturbation."""
        variables, found = self._system.variables, []
        foreign = {i for i in used_variables(p) if self._is_foreign(i)}
        if not foreign:
            return written(p, self._name)
        own = [
            i
            for i in sorted(used_variables(p) - foreign)
            if not self._system.is_constant(variables[i])
        ]
        for powers, factor in sorted(collect(p, own).items()):
            rest = factor.subs(dict.fromkeys(foreign, 0))
            text = written(rest, self._name)
            if read := factor - rest:
                scale = read.leading_coefficient()
                if (key := str(read / scale)) not in self._read:
                    self._read[key] = f"w{len(self._read) + 1}", self._spans(read / scale)
                text += f" + {scale}*{self._read[key][0]}"
            others = (f"*{self._name(i)}^{k}" for i, k in zip(own, powers, strict=True) if k)
            found.append(f"({text}){''.join(others)}")
        return " + ".join(found)

    def _name(self, variable: int) -> str:
        system = self._system
        if variable not in self._names:
            if variable < system.first_atom:
                self._names[variable] = self._kept[variable] = f"d{len(self._kept) + 1}"
            else:
                atom = system.atoms[variable - system.first_atom]
                function = "" if atom.function == functions.HELD else atom.function
                self._names[variable] = applied(function, self._text(atom.argument))
        return self._names[variable]


def _ends(side: Interval) -> list[str]:
    """Short numbers, outside the range."""
    low, high = side
    if max(low.height_bits(), high.height_bits()) <= _GUESS_BITS // 2 or low == high:
        return [str(low), str(high)]
    unit = fmpq(2) ** ((high - low).p.bit_length() - (high - low).q.bit_length() - _RANGE_BITS)
    return [str((low / unit).floor() * unit), str((high / unit).ceil() * unit)]
