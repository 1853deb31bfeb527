"""One file of a batch: what a worker does, and how a later run knows that it is done."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from glob import escape
from pathlib import Path

from doa_stream.cli.reading import stream_label
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions, open_estimates, open_frames
from doa_stream.pipeline import Pipeline, Settings


@dataclass
class Outcome:
    """`error` beside some `estimates` means a damaged file, whose intact frames were processed."""

    estimates: int = 0
    error: str | None = None
    reading: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Job:
    source: Path
    result: Path
    reading: ReadOptions
    settings: Settings

    @property
    def _receipt(self) -> Path:
        return self.result.with_name(f".{self.result.name}.receipt")

    def _fingerprint(self) -> str:
        """Changes with the file, its SigMF companion, or any option that affects the estimates."""
        files = [self.source, *filter(Path.exists, [self.source.with_suffix(".sigmf-data")])]
        settings = asdict(self.settings) | {"threads": None}
        if self.settings.calibration is not None:
            settings["calibration"] = self.settings.calibration.tolist()
        states = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return hashlib.sha256(repr((states, self.reading, settings)).encode()).hexdigest()

    def earlier(self) -> Outcome | None:
        """The outcome of an earlier run of this very job."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            receipt = json.loads(self._receipt.read_text())
            if self.result.is_file() and receipt["fingerprint"] == self._fingerprint():
                return Outcome(**receipt["outcome"])
        return None

    def run(self) -> Outcome:
        """Process the file. The result takes its name only once it is whole."""
        draft = self.result.with_name(f".{self.result.name}.{os.getpid()}.part{self.result.suffix}")
        try:
            for stale in draft.parent.glob(f".{escape(self.result.name)}.*.part{self.result.suffix}"):
                stale.unlink(missing_ok=True)  # a killed worker's
            frames, fingerprint = open_frames(self.source, self.reading), self._fingerprint()
            outcome = Outcome(reading=[frames.description, *frames.notes])
            with open_estimates(draft) as writer:
                for report in Pipeline(self.settings).run(frames.read()):
                    writer.write(report.estimate, stream_label(report))
                    outcome.estimates += 1
            try:
                frames.check()
            except InputError as error:
                outcome.error = str(error)
            if outcome.estimates:
                self.result.unlink(missing_ok=True)
                self._receipt.write_text(json.dumps({"fingerprint": fingerprint, "outcome": asdict(outcome)}))
                draft.replace(self.result)
            return outcome
        except (InputError, OSError) as error:
            return Outcome(error=f"{self.source}: {str(error).removeprefix(f'{self.source}: ')}")
        finally:
            draft.unlink(missing_ok=True)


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
