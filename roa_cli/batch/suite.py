"""Suites of cases: read from a file, or laid out as a sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Any

from roa_cli.api.jobs.job import WHOLE_SPACE
from roa_cli.errors import InputError
from roa_cli.frontends.examples import shipped_problems, shipped_suites
from roa_cli.frontends.loading import problem_from
from roa_cli.frontends.point_files import constant
from roa_cli.frontends.yaml_text import read_document
from roa_cli.reports.comparing import plane_indices
from roa_cli.runtime.effort import EFFORTS
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.certificate import Answer, Status
from roa_cli.trusted.model.document import Document, Key
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.reader import REQUIRE_KEYS
from roa_cli.trusted.model.tokens import FormulaError
from roa_cli.trusted.text import suggestion

FORMAT = 4
MOST_CASES = 10_000
_KEYS = ("format", "name", "description", "default_tags", "cases")
_CASE_KEYS = (
    "name",
    "problem",
    "set",
    "auto",
    "effort",
    "tags",
    "planes",
    "published",
    "expect",
    "margin",
)
_PUBLISHED_KEYS = ("error_percent", "seconds")
_EXPECT_KEYS = (
    "status",
    "max_error_percent",
    "min_radius_percent",
    "min_volume",
    "min_margin",
    "objective",
    "requirements",
)


@dataclass(frozen=True)
class Plane:
    name: str = WHOLE_SPACE
    published_percent: float | None = None
    threshold_percent: float | None = None


@dataclass(frozen=True)
class SuiteCase:
    name: str
    problem: Problem | InputError  # a case that cannot be read fails alone
    overrides: Mapping[str, Any] = field(default_factory=dict)
    effort: str | None = None
    tags: tuple[str, ...] = ()
    planes: tuple[Plane, ...] = (Plane(),)
    published_seconds: float | None = None
    status: Status | None = None  # the least that will do
    min_volume: float | None = None
    objective: float | None = None
    min_radius_percent: float | None = None
    requirements: Mapping[str, str] = field(default_factory=dict)  # proved, unless said here
    origin: str | None = None  # its file, if it has one of its own
    margin: tuple[str, float | None] | None = None  # `of` and `to`, if it asks for one
    vary: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # to tune for that margin
    min_margin: float | None = None  # the value that must be reached, on the way to `to`


@dataclass(frozen=True)
class Suite:
    name: str
    cases: tuple[SuiteCase, ...]
    default_tags: tuple[str, ...] = ()

    def select(
        self, names: Sequence[str], tags: Sequence[str], everything: bool
    ) -> list[SuiteCase]:
        """The cases that match any of the name patterns and have all of the tags."""
        known = {tag for case in self.cases for tag in case.tags}
        if not (names or tags or everything):
            tags = self.default_tags
        for tag in set(tags) - known:
            raise InputError(
                f"no case has the tag '{tag}'. The tags are: {', '.join(sorted(known))}."
            )

        def matches(case: SuiteCase, pattern: str) -> bool:
            return case.name == pattern or fnmatchcase(case.name, pattern)

        for pattern in names:
            if not any(matches(case, pattern) for case in self.cases):
                hint = suggestion(pattern, [case.name for case in self.cases])
                raise InputError(f"--case {pattern}: no case has such a name.{hint}")
        chosen = [
            case
            for case in self.cases
            if set(tags) <= set(case.tags) and (not names or any(matches(case, p) for p in names))
        ]
        if not chosen:
            raise InputError("no case matches all of the selection. --all --list shows the cases.")
        return chosen


def load_suite(source: str) -> Suite:
    """Read a suite file, or a shipped suite by its name."""
    path = Path(source) if Path(source).is_file() else shipped_suites().get(source, Path(source))
    document = read_document(path)
    if not isinstance(document.data, dict) or document.data.keys() & {"dynamics", "next"}:
        raise document.error((), "expected a suite, with a list of 'cases'.")
    if document.get(("format",)) not in (None, *map(str, range(1, FORMAT + 1))):
        raise document.error(("format",), f"this roa reads formats up to {FORMAT}. Upgrade roa.")
    document.mapping((), _KEYS)
    if not document.items(("cases",)):
        raise document.error(("cases",), "list at least one case, as in '- problem: cubic'.")
    reader = _CaseReader(document, path.parent)
    return Suite(
        document.text(("name",)) if document.get(("name",)) is not None else path.stem,
        tuple(reader.case(key) for key in document.items(("cases",))),
        tuple(map(document.text, document.items(("default_tags",)))),
    )


class _CaseReader:
    def __init__(self, document: Document, folder: Path) -> None:
        self._document, self._folder = document, folder
        self._read: dict[Path, Document] = {}

    def case(self, key: Key) -> SuiteCase:
        document = self._document
        given = {
            name for name, value in document.mapping(key, _CASE_KEYS).items() if value is not None
        }
        document.mapping((*key, "published"), _PUBLISHED_KEYS)
        expect = document.mapping((*key, "expect"), _EXPECT_KEYS)
        if "problem" not in given:
            raise document.error(key, "give the case's 'problem': a file, or an example's name.")
        overrides = document.mapping((*key, "set"))
        auto = "auto" in given and document.flag((*key, "auto"))
        names = [document.text(item) for item in document.items((*key, "planes"))] or [WHOLE_SPACE]
        figures = [
            self._numbers((*key, *place), len(names))
            for place in (("published", "error_percent"), ("expect", "max_error_percent"))
        ]
        margin = None
        if "margin" in given:
            document.mapping((*key, "margin"), ("of", "to", "vary"))
            margin = document.text((*key, "margin", "of")), self._number((*key, "margin", "to"))
        problem: Problem | InputError
        try:
            problem = problem_from(self._problem((*key, "problem")), overrides, auto)
            for name in set(names) - {WHOLE_SPACE}:
                plane_indices(name, problem.kept, document.place((*key, "planes")))
        except InputError as error:
            problem = error
        default = problem.name if isinstance(problem, Problem) else f"case-{key[-1]}"
        status = (
            document.choice((*key, "expect", "status"), list(Status))
            if expect.get("status")
            else None
        )
        return SuiteCase(
            document.text((*key, "name")) if "name" in given else default,
            problem,
            overrides,
            document.choice((*key, "effort"), EFFORTS) if "effort" in given else None,
            tuple(map(document.text, document.items((*key, "tags")))),
            tuple(map(Plane, names, *figures)),
            self._number((*key, "published", "seconds")),
            Status(status or Status.CERTIFIED),
            self._number((*key, "expect", "min_volume")),
            self._number((*key, "expect", "objective")),
            self._number((*key, "expect", "min_radius_percent")),
            {
                name: document.choice((*key, "expect", "requirements", name), list(Answer))
                for name in document.mapping((*key, "expect", "requirements"), REQUIRE_KEYS)
            },
            margin=margin,
            vary={
                name: self._range((*key, "margin", "vary", name))
                for name in document.mapping((*key, "margin", "vary"))
            },
            min_margin=self._number((*key, "expect", "min_margin")),
        )

    def _problem(self, key: Key) -> Document:
        document = self._document
        if isinstance(inline := document.get(key), dict):
            lines = {
                k[len(key) :]: line for k, line in document.lines.items() if k[: len(key)] == key
            }
            return Document(inline, document.source, lines)
        name = document.text(key).replace("\\", "/")
        path = self._folder / name
        if not path.is_file():
            if name not in shipped_problems():
                hint = suggestion(name, shipped_problems())
                raise document.error(key, f"'{name}' is neither a file nor an example.{hint}")
            path = shipped_problems()[name]
        if path not in self._read:
            self._read[path] = read_document(path)
        return self._read[path]

    def _number(self, key: Key) -> float | None:
        if self._document.get(key) is None:
            return None
        try:
            return to_float(constant(self._document.text(key)))
        except FormulaError as error:
            raise self._document.error(key, str(error)) from error

    def _range(self, key: Key) -> tuple[float, float]:
        ends = [self._number(item) for item in self._document.items(key)]
        if len(ends) != 2 or ends[0] is None or ends[1] is None:
            raise self._document.error(key, "expected a range, as in [0.1, 2].")
        return ends[0], ends[1]

    def _numbers(self, key: Key, count: int) -> list[float | None]:
        """One figure a plane. A single figure serves for all."""
        if not isinstance(self._document.get(key), list):
            return [self._number(key)] * count
        if len(items := self._document.items(key)) != count:
            raise self._document.error(
                key, f"expected {count}, one for each plane. Write decimals with a point."
            )
        return [self._number(item) for item in items]


def sweep_suite(
    document: Document,
    grid: Mapping[str, Sequence[Any]],
    auto: bool,
    planes: Sequence[str],
    margin: tuple[str, float | None] | None = None,
) -> Suite:
    """One case for each combination of values. Raises InputError if any cannot be read."""
    if (count := math.prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"--set: {count} combinations are past the limit of {MOST_CASES}.")
    swept, cases = swept_keys(grid), []
    for values in product(*grid.values()):
        overrides = dict(zip(grid, values, strict=True))
        problem = problem_from(document, overrides, auto)
        if margin:
            from roa_cli.questions.margins import require_a_question

            require_a_question(problem, *margin)
        for plane in set(planes) - {WHOLE_SPACE}:
            plane_indices(plane, problem.kept)
        name = ",".join(f"{key.rpartition('.')[2]}={_in_words(overrides[key])}" for key in swept)
        cases.append(
            SuiteCase(name, problem, overrides, planes=tuple(map(Plane, planes)), margin=margin)
        )
    return Suite(problem.name, tuple(cases))


def swept_keys(grid: Mapping[str, Sequence[Any]]) -> list[str]:
    return [key for key, values in grid.items() if len(values) > 1] or list(grid)[:1]


def _in_words(value: Any) -> str:
    return "..".join(map(_in_words, value)) if isinstance(value, list) else str(value)
