"""One unit of work. It carries its whole input and output, so no file system need be shared."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from roa_cli.runtime.effort import MOST_STATES_WHOLE
from roa_cli.sdp.solvers import STRUCTURED

WHOLE_SPACE = "all"  # in place of a plane
OTHER_CODE = "its worker has another version of roa. Install the same one on every machine."


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


@cache
def code_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return digest(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources))


@dataclass(frozen=True)
class Job:
    name: str
    problem: dict[str, Any]  # as a result stores it
    effort: str = "normal"
    solver: str = STRUCTURED
    time_limit: float | None = None
    planes: tuple[str, ...] = ()  # on which to measure the volume error
    samples: int | None = None  # for that, if not the usual number
    picture: bool = False
    warm_up: bool = False  # solve a tiny problem first, so that no import or compilation is timed
    scheduler: str | None = None  # for its groups or its cells
    margin: tuple[str, float | None] | None = None  # `of` and `to`, if it asks for one
    vary: dict[str, tuple[float, float]] = field(default_factory=dict)  # to tune for that margin
    origin: str = ""  # tells it from other jobs of its name, whatever their order
    code: str = field(default_factory=code_digest)  # the only code that may run it

    @property
    def states(self) -> int:
        return len(self.problem.get("dynamics") or self.problem["next"])

    @property
    def may_split(self) -> bool:
        """Into groups, or into cells."""
        if self.margin or self.problem.get("require", {}).keys() & {"starts", "clears"}:
            return True
        groups = self.problem.get("method", {}).get("groups")
        return len(groups) > 1 if groups else self.states > MOST_STATES_WHOLE

    def fingerprint(self) -> str:
        """What the output depends on: the input, and the code."""
        return digest(json.dumps(asdict(replace(self, origin="", scheduler=None))))


@dataclass(frozen=True)
class Output:
    exit_code: int = 0
    failure: str | None = None
    result: str | None = None  # the result file's text
    head: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    errors: list[dict[str, Any]] = field(default_factory=list)  # one report a plane
    picture: bytes | None = None
    peak_bytes: int | None = None
    code: str | None = None  # that made it
