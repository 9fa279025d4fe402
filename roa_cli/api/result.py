"""A result as users get it: a solution with its reports, read from a file and checked."""

import os
import platform
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from roa_cli import __version__
from roa_cli.reports.solution import Solution
from roa_cli.runtime import arguments, files
from roa_cli.trusted.checker import CheckCache
from roa_cli.trusted.format import result_file
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.rules.requirements.stated_margin import check_margin
from roa_cli.trusted.rules.witness import within
from roa_cli.trusted.statement import rejecting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Solution):
    """A proved region, from `solve` or `load_result`. docs/python.md lists what is public."""

    def _repr_html_(self) -> str:
        from roa_cli.reports.summary import as_html

        return as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        from roa_cli.reports.summary import as_text

        printer.text(as_text(self))

    def plot(
        self,
        planes: Sequence[str | Sequence[str]] = (),
        at: Mapping[str, float] | None = None,
        title: str | None = None,
        signals: Sequence[str] = (),
    ) -> "Figure":
        """The picture of `roa plot`. A plane is two states' names; `at` fixes other states; and
        `signals` are drawn against time.
        """
        from roa_cli.reports.plot import figure_of

        return figure_of(self, planes, {} if at is None else at, title, signals)

    def volume_error(
        self, plane: str | Sequence[str] | None = None, samples: int | None = None, seed: int = 0
    ) -> dict[str, Any]:
        """The report of `roa volume-error`."""
        from roa_cli.reports.comparing import report_of

        return report_of(self, plane, samples, seed)


def versions(solver: str) -> dict[str, str]:
    names = dict.fromkeys(["numpy", "scipy", "flint", "picos", "cvxopt", solver])
    found = {name: getattr(sys.modules.get(name), "__version__", None) for name in names}
    known = {name: str(version) for name, version in found.items() if version}
    return {"roa": __version__, "python": platform.python_version(), **known}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file and check its proof again, with no solver.

    Raises InputError if the file cannot be read, and NotProvedError if the proof does not check.
    """
    name = arguments.path("path", path)
    return verified(files.read_text(name, result_file.MOST_BYTES), files.label(name))


def verified(text: str, source: str, check_cache: CheckCache | None = None) -> Result:
    result = unverified(result_file.parsed(text, source))
    result.statement.verify(source, check_cache)
    return result


def unverified(root: Entry) -> Result:
    """What a parsed file claims. Only its equilibrium, and its margin's value, are checked here."""
    statement = result_file.read(root)
    settings, timings, versions, counterexamples = (
        {key: each.value for key, each in root[name].entries().items()}
        for name in ("settings", "timings", "versions", "counterexamples")
    )
    volume = root["volume"]["value"].number(), root["volume"]["standard_error"].number()
    stored = root["certificate"].value
    result = Result(statement, volume, settings, timings, versions, counterexamples, stored)
    if (margin := root["margin"]).value is not None:
        with rejecting(root.source), within("its margin"):
            check_margin(statement, margin)
        result.margin = margin.value
    return result
