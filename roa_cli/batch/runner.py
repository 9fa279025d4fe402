"""The one runner of batches: it skips what is finished, runs the rest, and stores each output."""

import json
import math
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

from roa_cli.api.jobs.cluster import run_on_cluster
from roa_cli.api.jobs.job import Job, Output, digest
from roa_cli.api.jobs.local_pool import run_locally
from roa_cli.errors import InputError, NotProvedError, RoaError
from roa_cli.runtime import files
from roa_cli.trusted.model.document import Document

_RECORDS = ".jobs"


@dataclass(frozen=True)
class Finished:
    name: str
    output: Output
    result_file: str | None = None  # in the output folder
    picture_file: str | None = None
    skipped: bool = False


def distinct_names(
    names: Sequence[str], taken: Iterable[str] = (), held: Mapping[int, str] | None = None
) -> list[str]:
    """File stems, one for each name, that differ even where case does not count.

    `held` gives, by position, the stems that some have had before and are to keep.
    """
    found = dict(held or {})
    used = {*taken, *(stem.lower() for stem in found.values())}
    for position, name in enumerate(names):
        if position not in found:
            found[position] = next(stem for stem in _stems(name) if stem.lower() not in used)
            used.add(found[position].lower())
    return [found[position] for position in range(len(names))]


def _stems(name: str) -> Iterator[str]:
    yield (stem := files.file_stem(name))
    yield from (f"{stem}-{number}" for number in count(2))


def _checked(job: Job, output: Output) -> Output:
    """An output from elsewhere, with only what this process can prove of its result."""
    from roa_cli.api.result import verified

    if output.exit_code and output.result is None:
        return Output(output.exit_code, output.failure)
    try:
        result = verified(output.result or "", "its result")
        if not _is_of(job, result.problem.data, result.margin):
            raise NotProvedError("its result is that of another problem.")
    except RoaError as error:
        return Output(NotProvedError.exit_code, str(error))
    return replace(output, head=result.head())


def _is_of(job: Job, data: dict[str, Any], margin: Mapping[str, Any] | None) -> bool:
    """A margin's problem differs in what was varied, which the checker holds to the margin."""
    if not (job.margin and margin):
        return data == job.problem and not (job.margin or margin)
    of, to = job.margin
    key = (
        ("require", "scaled" if of == "starts" else "clears") if to is None else ("parameters", of)
    )
    own, asked = (Document(each, "").updated({key: None}).data for each in (data, job.problem))
    own, asked = ({k: v for k, v in each.items() if v != {}} for each in (own, asked))
    return own == asked and (margin["of"], margin.get("to")) == (of, to)


def _file_names(job: Job) -> tuple[str, str]:
    return f"{job.name}.result.json", f"{job.name}.png"


def _rough_size(job: Job) -> tuple[int, float]:
    return job.states, job.problem.get("method", {}).get("degree", math.inf)


@dataclass(frozen=True)
class Runner:
    folder: Path
    processes: int = 1
    scheduler: str | None = None
    fresh: bool = False
    listener: Callable[[Finished], None] = lambda finished: None
    # It is told of each result's file, and of the new result's head, before that is written.
    before_replacing: Callable[[Path, Mapping[str, Any]], None] = lambda path, head: None

    def require_folder(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: this is a file, and a folder is needed.")
        files.require_writable(self.folder / "report.json")

    def named(self, jobs: Sequence[Job], taken: Iterable[str]) -> list[Job]:
        """The jobs under distinct file stems. Those of one name keep the stems that they had."""
        held: dict[int, str] = {}
        alike = Counter(files.file_stem(job.name).lower() for job in jobs)
        for position, job in enumerate(jobs):
            rivals = alike[files.file_stem(job.name).lower()]
            for stem in islice(_stems(job.name), rivals + 1 if rivals > 1 else 0):
                with suppress(OSError, ValueError, KeyError, TypeError):
                    record = json.loads(self._record(replace(job, name=stem)).read_bytes())
                    if record["origin"] == job.origin and stem not in held.values():
                        held.setdefault(position, stem)
        names = distinct_names([job.name for job in jobs], taken, held)
        return [replace(job, name=name) for job, name in zip(jobs, names, strict=True)]

    def run(self, jobs: Sequence[Job]) -> dict[str, Finished]:
        """Run jobs whose names are distinct file stems."""
        done = {job.name: found for job in jobs if not self.fresh and (found := self._earlier(job))}
        for finished in done.values():
            self.listener(finished)
        if todo := [job for job in jobs if job.name not in done]:
            if self.scheduler or self.processes > 1:  # so that the longest job is not left to last
                todo.sort(key=_rough_size, reverse=True)
            if self.scheduler and not (len(jobs) == 1 and jobs[0].may_split):
                outputs = run_on_cluster(todo, self.scheduler)
            else:  # a lone problem is led from here, and its groups or cells go to the cluster
                todo = [replace(job, scheduler=self.scheduler) for job in todo]
                outputs = run_locally(todo, self.processes, salvage=True)
            with closing(outputs):
                for job, output in outputs:
                    checked = _checked(job, output) if self.scheduler else output
                    done[job.name] = self._store(job, checked)
                    self.listener(done[job.name])
        return done

    def _store(self, job: Job, output: Output) -> Finished:
        result, picture = _file_names(job)
        contents = {k: v for k, v in ((result, output.result), (picture, output.picture)) if v}
        try:
            if output.head:
                self.before_replacing(self.folder / result, output.head)
            for name, content in contents.items():
                files.write_whole(self.folder / name, content)
            if contents:
                record = {
                    "origin": job.origin,
                    "fingerprint": None if output.exit_code else job.fingerprint(),
                    "files": {name: digest(content) for name, content in contents.items()},
                    "output": {
                        key: getattr(output, key) for key in ("notes", "errors", "peak_bytes")
                    },
                }
                files.write_whole(self._record(job), json.dumps(record))
        except InputError as error:
            return Finished(job.name, Output(error.exit_code, str(error)))
        return self._finished(job, replace(output, result=None, picture=None), contents)

    def _record(self, job: Job) -> Path:
        return self.folder / _RECORDS / f"{job.name}.json"

    def _finished(self, job: Job, output: Output, written: Container[str]) -> Finished:
        result, picture = (name if name in written else None for name in _file_names(job))
        return Finished(job.name, output, result, picture)

    def _earlier(self, job: Job) -> Finished | None:
        """An earlier run of the same job, if its files are still as it wrote them and check."""
        try:
            record = json.loads(self._record(job).read_bytes())
            stored = record["files"]
            if record["fingerprint"] != job.fingerprint() or any(
                digest((self.folder / name).read_bytes()) != stored[name] for name in stored
            ):
                return None
            text = (self.folder / _file_names(job)[0]).read_text("utf-8")
            output = _checked(job, Output(result=text, **record["output"]))
            finished = self._finished(job, replace(output, result=None), stored)
            return None if output.exit_code else replace(finished, skipped=True)
        except (OSError, ValueError, KeyError, TypeError):
            return None
