"""The one runner of batches: it skips what is finished, runs the rest, and stores each output."""

import json
import math
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from roa_cli import files
from roa_cli.batch.cluster import run_on_cluster
from roa_cli.batch.job import Job, Output, digest
from roa_cli.batch.local import run_locally
from roa_cli.errors import InputError

_RECORDS = ".jobs"


@dataclass(frozen=True)
class Finished:
    name: str
    output: Output
    result_file: str | None = None  # in the output folder
    picture_file: str | None = None
    skipped: bool = False


def distinct_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """File stems, one for each name, that differ even where case does not count."""
    used, found = set(taken), []
    for name in names:
        stem = candidate = files.file_stem(name)
        count = 1
        while candidate.lower() in used:
            count += 1
            candidate = f"{stem}-{count}"
        used.add(candidate.lower())
        found.append(candidate)
    return found


def _file_names(job: Job) -> tuple[str, str]:
    return f"{job.name}.result.json", f"{job.name}.png"


def _rough_size(job: Job) -> tuple[int, float]:
    return len(job.problem["dynamics"]), job.problem.get("method", {}).get("degree", math.inf)


@dataclass(frozen=True)
class Runner:
    folder: Path
    processes: int = 1
    scheduler: str | None = None
    fresh: bool = False
    listener: Callable[[Finished], None] = lambda finished: None

    def require_folder(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: this is a file, and a folder is needed.")
        files.require_writable(self.folder / "report.json")

    def run(self, jobs: Sequence[Job]) -> dict[str, Finished]:
        """Run jobs whose names are distinct file stems."""
        done = {job.name: found for job in jobs if not self.fresh and (found := self._earlier(job))}
        for finished in done.values():
            self.listener(finished)
        if todo := [job for job in jobs if job.name not in done]:
            if self.scheduler or self.processes > 1:  # so that the longest job is not left to last
                todo.sort(key=_rough_size, reverse=True)
            outputs = (
                run_on_cluster(todo, self.scheduler)
                if self.scheduler
                else run_locally(todo, self.processes)
            )
            with closing(outputs):
                for job, output in outputs:
                    done[job.name] = self._store(job, output)
                    self.listener(done[job.name])
        return done

    def _store(self, job: Job, output: Output) -> Finished:
        result, picture = _file_names(job)
        contents = {k: v for k, v in ((result, output.result), (picture, output.picture)) if v}
        try:
            for name, content in contents.items():
                files.write_whole(self.folder / name, content)
            if not output.exit_code:
                record = {
                    "fingerprint": job.fingerprint(),
                    "files": {name: digest(content) for name, content in contents.items()},
                    "output": {
                        key: getattr(output, key)
                        for key in ("head", "notes", "errors", "peak_bytes")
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
        """An earlier run of the same job, if its files are still as it wrote them."""
        try:
            record = json.loads(self._record(job).read_bytes())
            stored = record["files"]
            if record["fingerprint"] != job.fingerprint() or any(
                digest((self.folder / name).read_bytes()) != stored[name] for name in stored
            ):
                return None
            return replace(self._finished(job, Output(**record["output"]), stored), skipped=True)
        except (OSError, ValueError, KeyError, TypeError):
            return None
