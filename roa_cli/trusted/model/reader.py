"""From a document to a Problem: every key checked, every formula parsed."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, resized, substitute
from roa_cli.trusted.model.angles import first_changed
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.controller import at_a_sample
from roa_cli.trusted.model.conventions import CURRENT, Conventions
from roa_cli.trusted.model.declarations import Declarations, read_groups, state_names
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.expansion import expanded, system_of
from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.periods import first_not_repeating, whole_ratio
from roa_cli.trusted.model.plant import ModelReader
from roa_cli.trusted.model.problem import Fault, Method, Problem
from roa_cli.trusted.model.quantities import with_quantities
from roa_cli.trusted.model.reduction import Reduction, unreduced
from roa_cli.trusted.model.roundings import floors_in
from roa_cli.trusted.model.scaling import Scaling
from roa_cli.trusted.model.scope import HIGHEST_DEGREE
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import FormulaError, plain
from roa_cli.trusted.model.typed import Model, Relation, rewritten
from roa_cli.trusted.text import shorten, suggestion

KEYS = (
    "name",
    "description",
    "states",
    "angles",
    "units",
    "parameters",
    "networks",
    "uncertain_parameters",
    "definitions",
    "dynamics",
    "next",
    "controller",
    "period",
    "equilibrium",
    "perturbations",
    "perturbation_constraints",
    "constraints",
    "fault",
    "require",
    "method",
)
_SETS, _TIMES = ("starts", "settles", "reaches"), ("within", "clears")
REQUIRE_KEYS = (*_SETS, *_TIMES, "until", "scaled")
_SAMPLING_WORDS = ("sample_time", "sampling_time", "delay", "dt", "Ts")
_STAGE_FAILS = {
    "before": "with these values the model has no sense, or no equilibrium to rest at ({}). Give "
    "values under which the system can rest.",
    "during": "with these values the model has no sense ({}). Every state needs a derivative "
    "during the fault too.",
}
METHOD_KEYS = tuple(each.name for each in fields(Method))


def read_problem(
    document: Document, default_name: str, conventions: Conventions = CURRENT
) -> Problem:
    """Parse and reduce a problem. A stored result's is read by the conventions of its format.

    Raises InputError, which names the place and the cause.
    """
    if not isinstance(document.data, dict):
        raise document.error((), "expected a problem, with at least a 'dynamics' section.")
    for name in _SAMPLING_WORDS:
        if name in document.data:
            raise document.error(
                (name,),
                f"unknown key '{name}'. For a digital controller, give its 'period', any 'delay' "
                "and its 'outputs' under 'controller'. For a map, give next values under 'next'.",
            )
    document.mapping((), KEYS)
    with functions.precise():
        reader = _Reader(document, Declarations(document), conventions.graph(document), conventions)
        return reader.problem(default_name)


class _Reader(ModelReader):
    def __init__(
        self, document: Document, declared: Declarations, graph: Graph, conventions: Conventions
    ) -> None:
        super().__init__(document, declared, graph)
        self._conventions = conventions
        self._stages: dict[str, tuple[Model, tuple[Relation, ...]]] = {}

    def problem(self, default_name: str) -> Problem:
        document, model = self._document, self._model()
        required = self._required(model)
        if scaling := self._scaling(model, required):
            required["starts"] = scaling.starts(self._graph)
        with self._at(("constraints",)):
            reduction = self._reduced(model, required)
        reduction = self._with_quantities(model, self._with_angles(model, reduction))
        if model.time:
            self._require_sense_in_time(model, required)
        if implicit := [model.states[i] for i in reduction.kept if i in model.algebraic]:
            self._names.warnings.append(
                f"no formula gives {shorten(', '.join(implicit))}, which the proof keeps among its "
                f"states. {self._conventions.on_a_kept_unknown}"
            )
        method = self._method(reduction)
        name = document.text(("name",)) if document.get(("name",)) is not None else default_name
        fault = self._fault(model, reduction)
        if fault and fault.objection:
            self._names.refusals.append(fault.objection)
        self._warn_of_unread(model, required)
        return Problem(
            name,
            model,
            reduction,
            method,
            self._stored(name, method),
            document,
            {k: _requirement(reduction.model, k, each) for k, each in reduction.required.items()},
            tuple(dict.fromkeys(self._names.warnings)),
            self._conventions,
            tuple(self._algebraic),
            fault,
            self._times(required),
            model.ranges[model.perturbations.index(model.time)][1] if self._has_horizon else None,
            self._units(),
            scaling,
            tuple(self._names.refusals),
            required,
        )

    @property
    def _has_horizon(self) -> bool:
        return self._document.get(("require", "until")) is not None

    def _required(self, model: Model) -> dict[str, tuple[Relation, ...]]:
        document, graph, found = self._document, self._graph, {}
        for name in document.mapping(("require",), REQUIRE_KEYS):
            if name not in _SETS or not document.items(key := ("require", name)):
                continue
            if name == "reaches" and not self._has_horizon:
                raise document.error(key, "say by when: add 'until' under 'require'.")
            found[name] = self._relations(key, self._observed, "states")
            if floors_in([each.slack for each in found[name]]):
                if name != "settles":
                    raise document.error(key, "this may not read a rounded value.")
                own = model.sampling
                acting = at_a_sample(model, own.outputs, own.held) if own else {}
                found[name] = rewritten(graph, model.settles, acting)
        starts = found.get("starts", ())
        for copy in self._copies:  # what is asked of an output is asked of each that is on its way
            asked = [g for g in starts if any(g.slack.inputs >> i & 1 for i in copy)]
            found["starts"] = found.get("starts", ()) + rewritten(graph, asked, copy)
        if model.sampling and not model.sampling.held and "reaches" in found:
            for each in self._between_samples(("require", "reaches")):
                if each.slack.inputs >> len(self._inputs):
                    raise document.error(("require", "reaches"), "this may hold only states.")
        return {name: each for name, each in found.items() if each}

    def _reduced(
        self,
        model: Model,
        required: Mapping[str, tuple[Relation, ...]],
        like: Reduction | None = None,
    ) -> Reduction:
        floors = floors_in([each.slack for each in (*self._algebraic, *self._equalities)])
        kinds = {
            "a sampled controller": model.sampling,
            "'until' or 'period'": model.time,
            "'round' or 'floor'": model.roundings or floors,
        }
        if not any(kinds.values()):
            return self._conventions.reduced(
                model, self._algebraic, self._equalities, required, like
            )
        if self._algebraic or self._equalities:
            kind = next(words for words, has_it in kinds.items() if has_it)
            raise FormulaError(f"an equality cannot be used with {kind}. Solve it for one state.")
        return unreduced(model, required)

    def _with_quantities(
        self, typed: Model, reduction: Reduction, like: Model | None = None
    ) -> Reduction:
        names = [each.name for group in self._declared.definitions for each in group]
        return with_quantities(typed, reduction, names, list(like.quantities) if like else None)

    def _require_sense_in_time(self, model: Model, required: Mapping[str, object]) -> None:
        document, graph, period, sampling = (
            self._document,
            self._graph,
            model.period,
            model.sampling,
        )
        for name, entry in document.mapping(("method",)).items():
            if entry is not None:
                raise document.error(
                    ("method", name),
                    "a claim in time is proved with no such setting. Leave it out.",
                )
        if period is None:
            if "settles" in required and document.get(("require", "within")) is None:
                raise document.error(
                    ("require", "settles"), "with 'until', say from when it holds: add 'within'."
                )
            if "reaches" in required and "starts" not in required:
                raise document.error(("require", "reaches"), "say from where: add 'starts'.")
            if "starts" not in required and document.get(("fault",)) is None:
                raise document.error(
                    ("require", "until"), "nothing is asked until then. Add 'starts', or a 'fault'."
                )
            return
        step = sampling.period if sampling else graph.number(1)
        if model.discrete and not whole_ratio(graph, period, step):
            whole = "multiple of the controller's period" if sampling else "number of steps"
            raise document.error(("period",), f"expected a whole {whole}.")
        formulas = [*model.roots, *(sampling.roots if sampling else ()), *model.watched]
        assert model.clock is not None
        if first_not_repeating(graph, formulas, model.clock, period) is not None:
            raise document.error(
                ("period",),
                "the formulas are not shown to repeat with it. "
                "Write t only within sin, cos and tan, "
                "whose arguments must gain whole turns in one period, as in 'sin(W*t)' with "
                "'period: 2*pi/W'. For a controller's period, see 'controller'.",
            )

    def _units(self) -> dict[str, str]:
        document, known, found = self._document, ["t", *self._declared.kinds], {}
        for name in document.mapping(("units",)):
            if plain(name) not in known:
                raise document.error(
                    ("units", name), f"'{shorten(name)}' is not declared.{suggestion(name, known)}"
                )
            if document.get(("units", name)) is not None:
                found[plain(name)] = shorten(document.text(("units", name)))
        return found

    def _warn_of_unread(self, model: Model, required: Mapping[str, Sequence[Relation]]) -> None:
        """The claim holds for what nothing reads, but that is seldom what was meant."""
        stages = [(model, self._algebraic), *self._stages.values()]
        relations = [g for each in required.values() for g in each]
        relations += [g for own, equations in stages for g in (*equations, *own.constraints)]
        roots = [f for own, _ in stages for f in own.dynamics] + [g.slack for g in relations]
        if sampling := model.sampling:
            roots += [
                *sampling.rates,
                *(g.slack for g in (*sampling.constraints, *sampling.settles)),
            ]
        declared = dict(enumerate(self._varying, len(model.states)))
        for i, each in (declared | dict(enumerate(self._declared.outputs, model.inputs))).items():
            ends = model.ranges[i - len(model.states)] if i in declared else (0, 1)
            fixed = ends[0] is ends[1] or each is self._declared.time
            is_read = fixed or any(f.inputs >> i & 1 for f in roots)
            if not is_read and each.plain not in self._read_by_controller:
                self._names.warnings.append(
                    f"no equation, constraint or requirement reads the "
                    f"{self._declared.kinds[each.plain]} '{each.name}', so it has no effect."
                )

    def _scaling(
        self, model: Model, required: Mapping[str, tuple[Relation, ...]]
    ) -> Scaling | None:
        document, key = self._document, ("require", "scaled")
        if not document.mapping(key, ("by", "about")):
            return None
        if "starts" not in required:
            raise document.error(key, "there are no starts to scale. Add 'starts' under 'require'.")
        if (factor := self._constant((*key, "by"))).op != Op.NUMBER:
            raise document.error((*key, "by"), "expected a plain number, such as 1.5.")
        given = self._point((*key, "about"))
        centre = (
            given.get(each.plain, c) for each, c in zip(self._states, model.guess, strict=True)
        )
        return Scaling(factor.data[0], tuple(centre), required["starts"])

    def _times(self, required: Mapping[str, object]) -> dict[str, Node]:
        document = self._document
        keys = {k: ("require", k) for k in _TIMES if document.get(("require", k)) is not None}
        for needed in ("starts", "settles") if "within" in keys else ():
            if needed not in required:
                raise document.error(
                    keys["within"],
                    "a deadline says by when each of 'starts' keeps to 'settles'. Add "
                    f"'{needed}' under 'require'.",
                )
        if "clears" in keys and document.get(("fault",)) is None:
            raise document.error(
                keys["clears"],
                "there is no fault to clear. Add one, as in 'fault: {during: {V: 0}}'.",
            )
        found = {k: self._constant(key, positive=False) for k, key in keys.items()}
        for name, time in found.items() if self._has_horizon else ():
            if constant_value(self._graph.minus(time, self._constant(("require", "until"))))[0] > 0:
                raise document.error(
                    keys[name], "this is later than 'until', where the claim ends."
                )
        return found

    def _with_angles(self, typed: Model, reduction: Reduction) -> Reduction:
        """Those that are kept wrap, provided that no dropped state changes with a turn."""
        document, model, names = self._document, reduction.model, list(map(plain, typed.states))
        formulas = [*typed.roots, *(each.slack for each in self._algebraic + self._equalities)]
        formulas += typed.sampling.roots if typed.sampling else []
        words = [f"the rate of {name}" for name in typed.states]
        words += [f"'{each.text}'" for each in typed.constraints]
        angles: set[int] = set()
        for key in document.items(("angles",)):
            if (name := plain(document.text(key))) not in names:
                raise document.error(
                    key, f"'{shorten(name)}' is not a state.{suggestion(name, names)}"
                )
            changed = first_changed(formulas, state := names.index(name))
            if changed is None and state in reduction.kept:
                angles.add(kept := reduction.kept.index(state))
                if first_changed([*model.roots, *reduction.lifted.values()], kept) is not None:
                    changed = len(words)
            if changed is not None:
                raise document.error(
                    key,
                    f"{name} does not wrap: a whole turn of it may change "
                    f"{words[changed] if changed < len(words) else 'another formula'}. Write it "
                    f"only within sin, cos and tan, as in 'cos({name}) > 0.5', or leave it out of "
                    "'angles'.",
                )
        return replace(reduction, model=replace(model, angles=tuple(sorted(angles))))

    def _fault(self, own: Model, reduction: Reduction) -> Fault | None:
        document = self._document
        if document.get(("fault",)) is None:
            return None
        document.mapping(("fault",), ("before", "during", "from"))
        others = {
            "'period'": own.period,
            "'round' or 'floor'": own.roundings,
            "both a sampled controller and 'until'": own.sampling and own.time,
        }
        for words in (words for words, has_it in others.items() if has_it):
            raise document.error(
                ("fault",),
                f"a fault cannot be used with {words}. Give the states that it may lead to under "
                "require.starts.",
            )
        during, is_same, objection = self._changed("during", own, reduction)
        if is_same:
            raise document.error(
                ("fault", "during"),
                "this fault changes nothing. Give another value to a parameter that the dynamics "
                "use, as in 'during: {V: 0}'.",
            )
        before, is_same, other = self._changed("before", own, reduction)
        start = self._fault_start()
        return Fault(during, None if is_same else before, self._stages, objection or other, start)

    def _fault_start(self) -> tuple[Node, ...] | None:
        document, key = self._document, ("fault", "from")
        if document.get(key) is None:
            return None
        if not self._has_horizon:
            raise document.error(
                key,
                "this needs 'until' under 'require'. "
                "Or leave it out, and the fault starts from the equilibrium.",
            )
        if document.mapping(("fault", "before")):
            raise document.error(
                key, "keep one of 'from' and 'before', which both say where the fault starts."
            )
        given = self._point(key)
        return tuple(given.get(each.plain, self._graph.number(0)) for each in self._states)

    def _changed(self, stage: str, own: Model, like: Reduction) -> tuple[Model, bool, str]:
        """The model with the parameters of one stage of the fault; whether it is the problem's own;
        and any reason to doubt that it starts where the typed one does.
        """
        document, declared, key = self._document, self._declared, ("fault", stage)
        known = [each.plain for each in declared.parameters]
        changes = {plain(name): (*key, name) for name in document.mapping(key)}
        for name in sorted(changes.keys() - set(known)):
            raise document.error(
                changes[name], f"'{shorten(name)}' is not a parameter.{suggestion(name, known)}"
            )
        if not changes:
            return like.model, True, ""
        other = _Reader(document, declared, self._graph, self._conventions)
        try:
            model = other._model(changes, own.guess if stage == "during" else None)
        except InputError as error:
            why = _STAGE_FAILS[stage].format(str(error).partition(": ")[2].rstrip("."))
            raise document.error(key, why) from error
        self._stages[stage] = model, tuple(other._algebraic)
        equations = [[each.slack for each in r._algebraic] for r in (self, other)]
        constants = [i for i, name in enumerate(own.perturbations) if name in own.uncertain]
        with self._at(key):
            if (
                [each.slack for each in self._equalities]
                != [each.slack for each in other._equalities]
                or any(model.ranges[i] != own.ranges[i] for i in constants)
                or (equations[0] != equations[1] and {*own.algebraic} & {*like.kept})
            ):
                raise FormulaError(
                    "it may not change an equality, an uncertain parameter's range, or an "
                    "algebraic equation that no formula solves."
                )
            if model.roundings or _timing_of(model) != _timing_of(own):
                raise FormulaError("it may not change a controller's period or delay, or 'until'.")
            found = other._reduced(replace(model, guess=own.guess), {}, like)
            objection = found.objection
            if stage == "before":
                objection = objection or found.objection_to(model, own.guess)
        is_same = (_motion_of(model), equations[1]) == (_motion_of(own), equations[0])
        guess = found.in_kept_states(model.guess, own.guess)
        found = other._with_quantities(model, other._with_angles(model, found), like.model)
        objection = objection and f"{document.place(key)}: {objection}"
        return replace(found.model, guess=guess), is_same, objection

    def _whole(self, key: Key, least: int) -> int:
        value = self._number(key)
        if value is None or value.q != 1 or not least <= value <= HIGHEST_DEGREE:
            raise self._document.error(
                key, f"expected a whole number from {least} to {HIGHEST_DEGREE}."
            )
        return int(value.p)

    def _core_measure(self, key: Key, reduction: Reduction) -> Poly:
        """q in the kept states, with rationals for its irrational constants."""
        with self._at(key):
            q = self._only(self._formula(key), range(len(self._states)), "states")
            values = {i: self._graph.input(k) for k, i in enumerate(reduction.kept)}
            moved = self._graph.substituted([q], {**values, **reduction.lifted})
            table, ((p,),) = expanded(moved, len(self._inputs))
            for index in table.moving(p):
                raise FormulaError(
                    f"this must be polynomial, and '{table.atom(index).text}' is not."
                )
        images = list(table.variables)
        for index, ball in table.constants.items():
            images[index] = table.ring.constant(functions.middle(ball))
        return resized(substitute(p, images), len(reduction.kept))

    def _method(self, reduction: Reduction) -> Method:
        values: dict[str, Any] = {}
        for name, entry in self._document.mapping(("method",), METHOD_KEYS).items():
            key = ("method", name)
            if entry is None:
                continue
            if name == "q":
                values[name] = self._core_measure(key, reduction)
            elif name == "degree":
                values[name] = self._whole(key, 1)
            elif name == "groups":
                values[name] = read_groups(self._document, reduction.model.states)
            elif name == "multiplier_degrees":
                values[name] = tuple(self._whole(item, 0) for item in self._pair(key, "[14, 12]"))
            elif name in ("delta", "alpha", "radius_squared"):
                values[name] = self._number(key)
                if not (values[name] or 0) > 0:
                    raise self._document.error(key, "expected a number above zero.")
            else:
                values[name] = self._document.flag(key)
        return Method(**values)

    def _stored(self, name: str, method: Method) -> dict[str, Any]:
        """The problem under the file's keys, as a result holds it."""
        document, declared = self._document, self._declared
        data: dict[str, Any] = {"name": name}
        for section in KEYS[1:]:
            if (entry := document.get((section,))) is None:
                continue
            if section == "description":
                data[section] = document.text((section,))
            elif section.endswith("constraints"):
                data[section] = [document.text(key) for key in document.items((section,))]
            elif section == declared.section and not declared.equations:
                formulas = {", ".join(state_names(key)): formula for key, formula in entry.items()}
                data["next" if declared.discrete else section] = formulas
            else:
                data[section] = _without_nulls(entry)
        for key in data.get("method", {}):
            if isinstance(value := getattr(method, key), int | tuple) and key != "groups":
                data["method"][key] = list(value) if isinstance(value, tuple) else value
        return data


def _timing_of(model: Model) -> tuple[object, ...]:
    own = model.sampling
    horizon = model.time and model.ranges[model.perturbations.index(model.time)]
    return horizon, own and (own.period, own.delay, own.waits)


def _motion_of(model: Model) -> tuple[object, ...]:
    own = model.sampling
    return model.dynamics, model.ranges, model.guess, own and (own.outputs, own.steps, own.rates)


def _requirement(model: Model, key: str, inequalities: Sequence[Relation]) -> System:
    """It has its own atoms, so that a function in a requirement is no part of the model.

    A limit on the start of an algebraic state may read perturbations. Leaving it out adds starts.
    """
    if key == "starts":
        inequalities = [g for g in inequalities if not g.slack.inputs >> len(model.states)]
    zeros = (model.graph.number(0),) * len(model.states)
    bare = replace(model, dynamics=zeros, guess=zeros, parts=(), definitions=(), sampling=None)
    if model.clock is None or not any(g.slack.inputs >> model.clock & 1 for g in inequalities):
        bare = replace(bare, time="")
    return system_of(replace(bare, perturbation_constraints=(), constraints=tuple(inequalities)))


def _without_nulls(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {key: _without_nulls(each) for key, each in entry.items() if each is not None}
    return list(map(_without_nulls, entry)) if isinstance(entry, list) else entry
