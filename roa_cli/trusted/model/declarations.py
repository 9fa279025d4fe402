"""The names that a problem declares, and which kind of time it has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.equations import differentiated
from roa_cli.trusted.model.tokens import is_name, plain
from roa_cli.trusted.text import listed, shorten, suggestion

MOST_VARIABLES = 512
_LONGEST_KEY = 4096
CONTROLLER_KEYS = ("period", "delay", "outputs", "next")
_OF_THE_WHOLE = ("q", "alpha", "radius_squared", "assume_core")

_DERIVATIVE = re.compile(r"d(\S+?) */ *dt|(\S+?) *['′’´]")
_NEXT = re.compile(r"(\S+?) *(?:\( *k *\+ *1 *\)|\[ *k *\+ *1 *\])")


def state_name(key: str) -> str:
    """The state that a key names: x, x', dx/dt, x(k+1) or x[k+1]."""
    match = len(key) < _LONGEST_KEY and (_DERIVATIVE.fullmatch(key) or _NEXT.fullmatch(key))
    return match[match.lastindex or 0] if match else key


def state_names(key: str) -> list[str]:
    """The same for a key that may unpack a vector, as in 'a, b'."""
    return [state_name(each.strip()) for each in key.split(",")]


@dataclass(frozen=True)
class Declared:
    name: str  # as typed
    key: Key

    @property
    def plain(self) -> str:
        return plain(self.name)


class Declarations:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.kinds: dict[str, str] = {}
        self.parameters = self._section("parameters", "parameter")
        self.networks = self._section("networks", "network")
        document.mapping(("controller",), CONTROLLER_KEYS)
        self.outputs = self._of_controller("outputs", "output")
        self.memory = self._of_controller("next", "state of the controller")
        self.section = self._time_section()
        self.equations = isinstance(document.get((self.section,)), list)
        if self.equations:
            self.discrete, self.states = False, self._differentiated()
        else:
            self.discrete, self.states = self._is_discrete(), self._section(self.section, "state")
        if not self.states:
            raise document.error((self.section,), "give each state's derivative, as in 'x: -x'.")
        self.perturbations = self._section("perturbations", "perturbation")
        self.uncertain = self._section("uncertain_parameters", "uncertain parameter")
        self._waiting: dict[tuple[str, int], Declared] = {}
        self.definitions = [
            [self._declare(name.strip(), key, "definition") for name in typed.split(",")]
            for typed in document.mapping(("definitions",))
            for key in [("definitions", typed)]
        ]
        self.has_algebraic_equations = self.equations and not all(
            differentiated(document.text(key), ()) for key in document.items(("dynamics",))
        )
        self.algebraic = self._algebraic() if self.has_algebraic_equations else []
        self.time = self._time()
        if document.get(("controller",)) is not None:
            self._require_a_plant()
        counted = self.states, self.algebraic, self.perturbations, self.uncertain, self.memory
        if sum(map(len, counted)) + len(self.outputs) > MOST_VARIABLES:
            raise document.error(
                (self.section,),
                f"more than the limit of {MOST_VARIABLES} states and perturbations.",
            )

    def _time(self) -> Declared | None:
        """If the file has its own `t`, no formula can read the time."""
        keys = [k for k in (("require", "until"), ("period",)) if self._document.get(k) is not None]
        if not keys:
            return None
        if len(keys) > 1:
            raise self._document.error(
                keys[1], "keep one of 'period', for a claim for ever, and 'until', which ends it."
            )
        if "t" not in self.kinds:
            return self._declare("t", keys[0], "time")
        if keys[0] == ("period",):
            raise self._document.error(
                keys[0],
                f"'t' is {with_article(self.kinds['t'])} here, so no formula holds the time. "
                "Rename "
                "it, or leave 'period' out.",
            )
        return Declared("the time", keys[0])

    def waiting(self, output: Declared, place: int) -> Declared:
        """The state of an output that is on its way, and acts in this place, from 2 on."""
        if (key := (output.plain, place)) not in self._waiting:
            name = f"{output.name}_{place}"
            while plain(name) in self.kinds:
                name += "_"
            self._waiting[key] = self._declare(name, output.key, "state of the controller")
        return self._waiting[key]

    def _of_controller(self, section: str, kind: str) -> list[Declared]:
        return [
            self._declare(name, ("controller", section, typed), kind)
            for typed in self._document.mapping(("controller", section))
            for name in state_names(typed)
        ]

    def _require_a_plant(self) -> None:
        error = self._document.error
        if self.discrete:
            raise error(("controller",), "it samples a plant in continuous time. Give 'dynamics'.")
        if self.has_algebraic_equations:
            raise error(
                ("controller",),
                "a sampled plant's algebraic equations must be solved under definitions.",
            )
        if not self.outputs:
            raise error(("controller",), "give its outputs, as in 'outputs: {u: -2*x}'.")

    def _time_section(self) -> str:
        document = self._document
        if document.get(("next",)) is None:
            return "dynamics"
        if document.get(("dynamics",)) is not None:
            raise document.error(
                ("next",), "keep one of 'dynamics', for derivatives, and 'next', for next values."
            )
        document.mapping(("next",))
        return "next"

    def _is_discrete(self) -> bool:
        keys = [key[:_LONGEST_KEY] for key in self._document.mapping((self.section,))]
        last = {key: key.rpartition(",")[2].strip() for key in keys}
        stepped = [key for key in keys if _NEXT.fullmatch(last[key])]
        if self.section == "next":
            odd = [key for key in keys if _DERIVATIVE.fullmatch(last[key])]
            fix = "a derivative cannot stand under 'next'. Write the state's name alone"
        else:
            odd = [key for key in keys if stepped and key not in stepped]
            fix = "this key is a derivative, and another is a next value. Write every key as x(k+1)"
        if odd:
            raise self._document.error(
                (self.section, odd[0]), f"{fix}, or give derivatives alone under 'dynamics'."
            )
        return self.section == "next" or bool(stepped)

    def _differentiated(self) -> list[Declared]:
        found: dict[str, Declared] = {}
        for key in self._document.items(("dynamics",)):
            if isinstance(self._document.get(key), dict):
                raise self._document.error(key, "in a list, write \"x' = -x\" and not 'x: -x'.")
            text = self._document.text(key)
            if re.search(r"[(\[] *k *\+ *1 *[)\]]", text[:_LONGEST_KEY]):
                raise self._document.error(key, "give next values under 'next', as in 'x: x/2'.")
            for name in differentiated(text, self.kinds):
                found[name] = found.get(name) or self._declare(name, key, "state")
        return list(found.values())

    def _algebraic(self) -> list[Declared]:
        """The names under `equilibrium` that are nothing else."""
        document = self._document
        return [
            self._declare(name, ("equilibrium", name), "algebraic state")
            for name in document.mapping(("equilibrium",))
            if plain(name) not in self.kinds
        ]

    def ordered(self, periods: int) -> list[Declared]:
        """As `states` lists them. It may leave out those with no derivative, which come last. Each
        output has a state for each of the `periods` of its delay.
        """
        document, found = self._document, []
        waiting = (self.waiting(u, k) for k in range(2, periods + 1) for u in self.outputs)
        others = *self.algebraic, *self.memory, *self.outputs * bool(periods), *waiting
        left = {each.plain: each for each in (*self.states, *others)}
        known = list(left)
        for key in document.items(("states",)):
            if (name := plain(document.text(key))) not in left:
                why = "is listed twice." if name in known else "is not a state."
                hint = "" if name in known else suggestion(name, known)
                raise document.error(key, f"'{shorten(name)}' {why}{hint}")
            found.append(left.pop(name))
        missing = [each.name for each in self.states if each.plain in left]
        if found and missing:
            raise document.error(
                ("states",), f"list each state once. It lacks {listed(missing, 'states')}."
            )
        return [*found, *left.values()]

    def _section(self, section: str, kind: str) -> list[Declared]:
        return [
            self._declare(name, (section, typed), kind)
            for typed in self._document.mapping((section,))
            for name in (state_names(typed) if kind == "state" else [typed])
        ]

    def _declare(self, name: str, key: Key, kind: str) -> Declared:
        if not is_name(name):
            raise self._document.error(
                key,
                f"'{shorten(name)}' is not a name. Use letters, digits and '_', starting with a "
                "letter; for a second derivative, add a state.",
            )
        if (earlier := self.kinds.get(plain(name))) is not None:
            raise self._document.error(key, f"'{plain(name)}' is already {with_article(earlier)}.")
        self.kinds[plain(name)] = kind
        return Declared(name, key)


def with_article(kind: str) -> str:
    return f"{'an' if kind[0] in 'aeiou' else 'a'} {kind}"


def read_groups(document: Document, states: Sequence[str]) -> tuple[tuple[int, ...], ...]:
    """`method.groups`, as the positions of the states."""
    key, positions = ("method", "groups"), {plain(each): i for i, each in enumerate(states)}
    left, found = dict(positions), []
    for group in document.items(key):
        members = []
        for item in document.items(group):
            if (name := plain(document.text(item))) not in left:
                why = "is in two groups." if name in positions else "is not a state."
                hint = "" if name in positions else suggestion(name, positions)
                raise document.error(item, f"'{shorten(name)}' {why}{hint}")
            members.append(left.pop(name))
        found += [tuple(members)] * bool(members)
    if left:
        raise document.error(key, f"give every state a group: {listed(list(left), 'states')}.")
    for name in _OF_THE_WHOLE if len(found) > 1 else ():
        if document.get(("method", name)) is not None:
            raise document.error(
                ("method", name), "this describes the whole system. Leave out it, or the groups."
            )
    return tuple(found)
