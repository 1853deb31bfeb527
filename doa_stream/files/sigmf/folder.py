"""Finding a recording's files, on disk or inside an archive."""

import hashlib
import json
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader, BytesIO
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from doa_stream.errors import InputError
from doa_stream.files.frames import parsing

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MAX_META_BYTES = 2**26


class Member(NamedTuple):
    """Where a file's bytes are: in itself, or inside an archive."""

    path: Path
    offset: int
    size: int

    def json(self) -> Any:
        if self.size > _MAX_META_BYTES:
            raise InputError(f"its metadata is over the limit of {_MAX_META_BYTES} bytes")
        with parsing("SigMF"), self.path.open("rb") as file:
            file.seek(self.offset)
            data = file.read(self.size)
            return json.loads(data.decode(json.detect_encoding(data), errors="replace"))

    def sha512(self) -> str:
        digest = hashlib.sha512()
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for done in range(0, self.size, 2**22):
                digest.update(file.read(min(2**22, self.size - done)))
        return digest.hexdigest()


class Folder:
    """The files beside a recording, or in its archive, by their paths from there."""

    def __init__(self, path: Path) -> None:
        self.path, self.archived = path, not path.name.lower().endswith((META, DATA, COLLECTION))
        self.used: list[Path] = [path]
        """The files on disk that have been asked for."""
        self._members: dict[str, Member] = {}
        with parsing("SigMF"):
            if path.suffix.lower() == ".sigmf":
                with tarfile.open(path, "r:*") as tar:
                    plain = isinstance(tar.fileobj, BufferedReader)
                    files = (m for m in tar if m.isfile()) if plain else ()
                    self._members = {_tidy(m.name): Member(path, m.offset_data, m.size) for m in files}
            if self.archived and not self._members:
                self._unpack(path)

    def _unpack(self, path: Path) -> None:
        """Unpack into one scratch file, so that no name from the archive becomes a path."""
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name, "members")
        with scratch.open("wb") as copy:
            for name, member in _packed(path):
                start = copy.tell()
                shutil.copyfileobj(member, copy)
                self._members[_tidy(name)] = Member(scratch, start, copy.tell() - start)

    def find(self, name: str) -> Member:
        """The file of this name, in any case of letters."""
        if not (member := self._find(_tidy(name))):
            raise InputError(f"its file {name:.100} is missing")
        if not self.archived:
            self.used.append(member.path)
        return member

    def _find(self, name: str) -> Member | None:
        if self.archived:
            alike = (member for key, member in self._members.items() if key.lower() == name.lower())
            return self._members.get(name) or next(alike, None)
        path = self.path.parent / name
        with suppress(OSError, ValueError):
            if not path.is_file():
                path = next((p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()), path)
            return Member(path, 0, path.stat().st_size) if path.is_file() else None
        return None

    def stream(self, collection: str, name: str) -> str:
        """The recording that a collection means: beside it, in a folder of that name, or the only one."""
        home, bare = PurePosixPath(collection).parent, PurePosixPath(name).name
        for place in (home / name, home / name / bare, home / bare):
            if self._find(_tidy(f"{place}{META}")):
                return _tidy(str(place))
        alike = [one for one in self.named(META) if PurePosixPath(one).name.lower() == bare.lower()]
        if len(alike) > 1:
            raise InputError(f"its collection's stream {name:.60} could be any of {', '.join(alike):.200}")
        return alike[0] if alike else name

    def named(self, suffix: str) -> list[str]:
        """The archive's files with this ending, less the ending."""
        names = (name for name in self._members if not PurePosixPath(name).name.startswith("._"))
        return [name[: -len(suffix)] for name in names if name.lower().endswith(suffix)]


def _tidy(name: str) -> str:
    """A relative path that cannot lead out of the folder."""
    return "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))


def _packed(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from ((name, archive.open(name)) for name in archive.namelist())
    else:
        with tarfile.open(path) as tar:
            yield from ((m.name, tar.extractfile(m) or BytesIO()) for m in tar if m.isfile())
