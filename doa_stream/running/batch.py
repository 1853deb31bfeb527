"""Many files, each replayed into a result of its own, and how a later run knows which are done."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, field, fields
from glob import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from doa_stream.errors import InputError, naming_flags, on_command_line, option
from doa_stream.files import ReadOptions, check_apart, open_estimates, open_frames
from doa_stream.running.replay import Replay
from doa_stream.running.settings import Settings


@dataclass
class Outcome:
    """`error` beside some `estimates` means a damaged file, whose intact frames were processed."""

    estimates: int = 0
    error: str | None = None
    reading: list[str] = field(default_factory=list)
    """How the file was read, and then any hints."""


@dataclass(frozen=True)
class Job:
    source: Path
    result: Path
    reading: ReadOptions
    settings: Settings
    flags: bool = field(default_factory=on_command_line)
    """Whether messages name flags, which a worker cannot tell for itself."""

    @property
    def _receipt(self) -> Path:
        return self.result.with_name(f".{self.result.name}.receipt")

    def inputs(self) -> Sequence[Path]:
        """Every file behind the source: a pair, a collection's members, or a recording's parts."""
        with suppress(InputError):
            return open_frames(self.source, self.reading).paths
        return [self.source]

    def _fingerprint(self, inputs: Iterable[Path]) -> str:
        """Changes with any of the files, or any option that affects the result."""
        states = [(file.name, (state := file.stat()).st_size, state.st_mtime_ns) for file in inputs]
        reading = ", ".join(f"{name}={value!r}" for name, value in _options(self.reading).items())
        settings = _options(self.settings) | {"threads": None}
        return hashlib.sha256(f"({states}, ReadOptions({reading}), {settings})".encode()).hexdigest()

    def earlier(self, inputs: Iterable[Path] | None = None) -> Outcome | None:
        """The outcome of an earlier run of this very job."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            receipt = json.loads(self._receipt.read_text())
            if self.result.is_file() and receipt["fingerprint"] == self._fingerprint(inputs or self.inputs()):
                return Outcome(**receipt["outcome"])
        return None

    def sweep(self) -> None:
        """Remove the drafts that killed workers have left."""
        for stale in self.result.parent.glob(f".{escape(self.result.name)}.*.part{self.result.suffix}*"):
            stale.unlink(missing_ok=True)

    def run(self) -> Outcome:
        """Process the file. The result takes its name only once it is whole."""
        draft = self.result.with_name(f".{self.result.name}.{os.getpid()}.part{self.result.suffix}")
        try:
            with naming_flags() if self.flags else nullcontext():
                self.sweep()
                return self._replay(draft)
        except (InputError, OSError) as error:
            return Outcome(error=f"{self.source}: {str(error).removeprefix(f'{self.source}: ')}")
        finally:
            draft.unlink(missing_ok=True)

    def _replay(self, draft: Path) -> Outcome:
        frames = open_frames(self.source, self.reading)
        fingerprint = self._fingerprint(frames.paths)
        outcome = Outcome(reading=[frames.description, *frames.notes])
        # The other cores have workers of their own.
        replay = Replay(
            frames, self.settings, lambda line: outcome.reading.append(line.strip()), all_cores=False
        )
        with open_estimates(draft, heading=self.settings.heading) as writer:
            replay.write(writer)
        outcome.estimates = replay.statuses.total()
        outcome.reading += filter(None, [replay.advice()])
        try:
            frames.check()
        except InputError as error:
            outcome.error = str(error)
        if outcome.estimates:
            self.result.unlink(missing_ok=True)
            self._receipt.unlink(missing_ok=True)  # were it a link, writing would follow it
            self._receipt.write_text(json.dumps({"fingerprint": fingerprint, "outcome": asdict(outcome)}))
            draft.replace(self.result)
        return outcome


def _options(group: ReadOptions | Settings) -> dict[str, object]:
    """Keyword-only options count only when they are given, so that adding one outdates no stored receipt."""
    return {
        one.name: value.tolist() if isinstance(value, np.ndarray) else value
        for one in fields(group)
        if (value := getattr(group, one.name)) is not one.default or not one.kw_only
    }


def plan(
    files: Sequence[Path], folder: Path, suffix: str, reading: ReadOptions, settings: Settings
) -> list[Job]:
    """A job for each file. A result is named by its file's stem, else its name, else a hash of its path."""
    paths = dict.fromkeys(Path(os.path.abspath(file)) for file in files)  # noqa: PTH100
    # A shell pattern picks up both files of a SigMF pair.
    sources = [p for p in paths if p.suffix != ".sigmf-data" or p.with_suffix(".sigmf-meta") not in paths]
    uses = Counter(name.casefold() for source in sources for name in {source.stem, source.name})
    jobs = []
    for source in sources:
        marked = f"{source.stem}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:8]}"
        name = next((name for name in (source.stem, source.name) if uses[name.casefold()] == 1), marked)
        jobs.append(Job(source, folder.absolute() / f"{name}{suffix}", reading, settings))
    return jobs


class Resumed(NamedTuple):
    """The jobs that are still to run, and the outcomes of the rest."""

    waiting: list[Job]
    settled: list[Outcome]


def resume(jobs: Sequence[Job], force: bool = False, protected: Sequence[Path] = ()) -> Resumed:
    """Sort out what is done. No result may be a file behind any job, or one of `protected`."""
    if not any(job.result.exists() for job in jobs):
        return Resumed(list(jobs), [])
    inputs, resumed = [job.inputs() for job in jobs], Resumed([], [])
    # By identity, since comparing every result with every input would take minutes for thousands of files.
    read = {_identity(path): path for paths in (protected, *inputs) for path in paths if path.exists()}
    for job, paths in zip(jobs, inputs, strict=True):
        if job.result.exists():
            check_apart(job.result, read.get(_identity(job.result)))
        if force or not job.result.exists():
            resumed.waiting.append(job)
        else:
            foreign = f"{job.result} exists, from other options or other data"
            error = f"{foreign}; pass {option('force', True)} to overwrite it"
            resumed.settled.append(job.earlier(paths) or Outcome(error=error))
    return resumed


def _identity(path: Path) -> tuple[int, int]:
    state = path.stat()
    return state.st_dev, state.st_ino
