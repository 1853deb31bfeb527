"""Frames of sound from standard input, none of which is lost while the consumer is busy."""

import os
import secrets
import stat
import threading
from collections import deque
from typing import Self

from doa_stream.errors import InputError
from doa_stream.model import Array, Snapshot
from doa_stream.transport.inbox import HELD_BYTES, Arrival, Batch, Reader
from doa_stream.transport.pcm_formats import Header, SampleType, read_header, read_samples
from doa_stream.transport.pipes import Pipe
from doa_stream.transport.subscriber import Notify, Parts

_WAIT_S = 0.05


class PcmSource:
    """Stands in for a `Subscriber`. A thread empties the pipe, since a sound card cannot wait.

    Use it as a context manager. If `HELD_BYTES` are waiting, the writer has to wait after all.
    """

    oversized = 0

    def __init__(self, descriptor: int) -> None:
        if os.isatty(descriptor):
            raise InputError("standard input is a terminal; pipe the samples in, as in `arecord ... |`")
        self._room = 1 if stat.S_ISREG(os.fstat(descriptor).st_mode) else HELD_BYTES  # a file can wait
        self._pieces: deque[bytes] = deque()
        self._held, self._change = 0, threading.Condition()
        self._header: Header | None = None
        self._error: InputError | None = None
        self._has_begun = self._is_over = self._is_closing = False
        self._thread = threading.Thread(target=self._read, args=(descriptor,), daemon=True)
        self._thread.start()

    def header(self) -> Header | None:
        """Wait for the first bytes, and give their WAV header if they have one."""
        with self._change:
            while not (self._has_begun or self._is_over):
                self._change.wait(_WAIT_S)  # on Windows, Ctrl-C does not end an endless wait
        if not self._has_begun:
            self.check()
        return self._header

    @property
    def ended(self) -> bool:
        return self._is_over and not self._pieces

    @property
    def breaks(self) -> int:
        return int(self.ended)

    def wait(self, seconds: float) -> None:
        with self._change:
            self._change.wait_for(lambda: self._pieces or self._is_over, seconds)

    def receive(self, most: int) -> list[Parts]:
        with self._change:
            pieces = [self._pieces.popleft() for _ in range(min(most, len(self._pieces)))]
            self._held -= sum(map(len, pieces))
            self._change.notify_all()
        return [[piece] for piece in pieces]

    def check(self) -> None:
        """Raise what ended the input early, if anything did."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Read no more than has already come. That can still be received."""
        with self._change:
            self._is_closing = True
            self._change.notify_all()
        self._thread.join()

    def _read(self, descriptor: int) -> None:
        try:
            pipe = Pipe(descriptor, lambda: self._is_closing)
            if not pipe.peek(1):
                raise InputError("standard input is empty")
            opening = read_header(pipe)
            with self._change:
                self._header, self._has_begun = opening[0] if opening else None, True
                self._change.notify_all()
            for piece in read_samples(pipe, opening):
                with self._change:
                    self._pieces.append(piece)
                    self._held += len(piece)
                    self._change.notify_all()
                    self._change.wait_for(lambda: self._held < self._room or self._is_closing)
        except InputError as error:
            self._error = error
        except OSError as error:
            self._error = InputError(f"cannot read standard input: {error.strerror}")
        finally:
            with self._change:
                self._is_over = True
                self._change.notify_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PcmReader(Reader):
    """Makes frames of `rows` rows, however the bytes are cut. The last one may be shorter."""

    kind = b""

    def __init__(
        self,
        array: Array,
        sample_type: SampleType,
        sample_rate: float,
        rows: int,
        stream: str,
        notify: Notify,
    ) -> None:
        super().__init__(array.sensors)
        self._array, self._type, self._rate, self._rows = array, sample_type, sample_rate, rows
        self._stream, self._notify, self._run = stream, notify, secrets.token_hex(4)
        self._buffer, self._seq = bytearray(), 0
        self._row_bytes = array.sensors * sample_type.size

    def read(self, parts: Parts) -> list[Batch]:
        self._buffer += parts[0]
        return self._frames(self._rows)

    def finish(self) -> list[Batch]:
        rows, spare = divmod(len(self._buffer), self._row_bytes)
        batches = self._frames(rows) if rows else []
        self._buffer.clear()
        if spare:
            self._notify(f"standard input ends in mid-row; its last {spare} bytes are not used")
        return batches

    def _frames(self, rows: int) -> list[Batch]:
        size, first = rows * self._row_bytes, self._seq
        if not (count := len(self._buffer) // size):
            return []
        data = self._buffer[: count * size]
        del self._buffer[: count * size]
        self._seq += count

        def load(k: int) -> Arrival:
            samples = self._type.decode(data[k * size : (k + 1) * size]).reshape(rows, -1)
            seq, rate = first + k, self._rate
            time = seq * self._rows / rate
            return Arrival(
                Snapshot(samples, self._array, seq, time, self._stream, self._run, sample_rate=rate)
            )

        return [Batch(self._stream, range(count), load)]
