"""Writing a SigMF pair or archive."""

import hashlib
import json
import os
import shutil
import tarfile
import time
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.frames import SLAB, extra
from doa_stream.files.output import ArrayWriter, check_free, replacing, stated_geometry
from doa_stream.files.sigmf.folder import DATA, META
from doa_stream.files.sigmf.recording import OUR_GEOMETRY, OURS
from doa_stream.model import Floats


class SigmfWriter(ArrayWriter):
    """A pair, or an archive for `.sigmf`. Missing samples stay NaN; the geometry is in our own namespaces."""

    def __init__(self, path: Path, force: bool) -> None:
        extra("sigmf.validate", "SigMF", "sigmf")
        self._archive = path.suffix.lower() == ".sigmf"
        if not self._archive:
            check_free(path.with_suffix(DATA), force)
        super().__init__(path if self._archive else path.with_suffix(META), force)

    def _metadata(self) -> dict[str, Any]:
        array, times, rows = self.first.array, self.times, self.rows
        component = self.dtype.itemsize * (4 if self.dtype.kind == "c" else 8)
        info: dict[str, Any] = {
            "core:datatype": f"{'c' if self.dtype.kind == 'c' else 'r'}f{component}_le",
            "core:version": "1.2.0",
            "core:num_channels": array.sensors,
            "core:recorder": "doa-stream",
            "core:sha512": hashlib.file_digest(self.spool, "sha512").hexdigest(),
            "core:extensions": [{"name": OURS, "version": "1.0.0", "optional": True}],
            f"{OURS}:spacing": array.spacing,
            f"{OURS}:phase_sign": array.phase_sign,
            f"{OURS}:rows": rows,
        }
        if geometry := stated_geometry(array):
            del info[f"{OURS}:spacing"]
            info["core:extensions"].append({"name": OUR_GEOMETRY, "version": "1.0.0", "optional": False})
            info |= {f"{OUR_GEOMETRY}:{name}": value for name, value in geometry.items()}
        period = float(np.median(np.diff(times[:SLAB]))) if len(times) > 1 else 0.0
        if self.first.sample_rate:
            info["core:sample_rate"] = self.first.sample_rate
        elif period > 1e-12 * rows and self.timed:
            info["core:sample_rate"] = float(f"{rows / period:.9g}")
        if self.first.sample_rate and not self.timed:
            captures: list[dict[str, Any]] = [{"core:sample_start": 0}]
        else:
            starts = _captures(times, rows / info.get("core:sample_rate", rows))
            captures = [{"core:sample_start": k * rows, f"{OURS}:time": float(times[k])} for k in starts]
        return {"global": info, "captures": captures, "annotations": []}

    def finish(self) -> None:
        if self._archive:
            return super().finish()
        # Both files are whole before either takes its name.
        with replacing(self.path) as file, replacing(self.path.with_suffix(DATA)) as data:
            shutil.copyfileobj(self.spool, data)
            self.spool.seek(0)
            self.save(file)
            file.flush()
            os.fsync(file.fileno())

    def save(self, file: IO[bytes]) -> None:
        metadata = self._metadata()
        _validate(metadata)
        text = json.dumps(metadata, indent=2).encode() + b"\n"
        if self.first.truth_deg is not None:
            self.notes.append("SigMF does not hold the true angles; .npz, .mat and .mcap do")
        if not self._archive:
            file.write(text)
            return
        with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as tar:
            for suffix, source in ((META, BytesIO(text)), (DATA, self.spool)):
                entry = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}{suffix}")
                entry.size, entry.mtime = source.seek(0, 2), time.time()
                source.seek(0)
                tar.addfile(entry, source)


def _captures(times: Floats, period: float) -> list[int]:
    """A new capture starts wherever a frame is more than half a period from where the rate puts it."""
    starts, at, reach = [0], 1, 1
    while at < len(times):
        frames = np.arange(at, min(at + reach, len(times)))
        astray = np.abs(times[frames] - times[starts[-1]] - (frames - starts[-1]) * period) > period / 2
        if astray.any():
            starts.append(at + int(np.argmax(astray)))
            at, reach = starts[-1] + 1, 1
        else:
            at, reach = at + reach, min(2 * reach, SLAB)
    return starts


def _validate(metadata: dict[str, Any]) -> None:
    validator, schemas = extra("sigmf.validate", "SigMF", "sigmf"), extra("jsonschema", "SigMF")
    try:
        with warnings.catch_warnings(action="ignore"):
            validator.validate(metadata)
    except schemas.ValidationError as error:
        where = " ".join(map(str, error.absolute_path))
        raise InputError(f"its metadata is not valid SigMF: {where:.80}: {error.message:.120}") from None
