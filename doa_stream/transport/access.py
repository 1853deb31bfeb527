"""CURVE keys: who may subscribe, and to whom. Key files are ZeroMQ certificates."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from doa_stream.errors import InputError, option
from doa_stream.transport.addresses import is_local

_MAX_KEY_FILE = 2**16
_DOMAIN = "doa-stream"


@dataclass(frozen=True)
class Access:
    """`key` is this program's secret key file. With `allow`, public key files or folders of them, what it
    publishes is encrypted and for those keys alone. With `server_key`, it subscribes to that key's owner.
    """

    key: Path | None = None
    allow: Sequence[Path] = ()
    server_key: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.key is None and (self.allow or self.server_key):
            given = option("allow" if self.allow else "server_key")
            raise InputError(f"{given} needs {option('key')}, your own secret key")
        if self.key is not None and not (self.allow or self.server_key):
            raise InputError(
                f"{option('key')} needs {option('allow')} (who may subscribe) "
                f"or {option('server_key')} (who publishes)"
            )
        if self.key:
            _own_keys(self.key)
        if self.server_key:
            _read(self.server_key)

    @property
    def files(self) -> list[Path]:
        """The key files that are read."""
        return [*filter(None, (self.key, self.server_key)), *_key_files(self.allow)]

    @contextmanager
    def serving(self, socket: zmq.Socket[bytes], endpoint: str) -> Iterator[None]:
        """Set up a socket that is about to bind, and check each subscriber's key until the block ends."""
        if not (self.allow or self.insecure or is_local(endpoint)):
            ways = f"{option('key')} and {option('allow')}, or {option('insecure', True)}"
            raise InputError(f"other machines can reach {endpoint}: give {ways}")
        if not (self.key and self.allow):
            yield
            return
        from zmq.auth.thread import ThreadAuthenticator

        socket.curve_publickey, socket.curve_secretkey = _own_keys(self.key)
        socket.curve_server = True
        socket.zap_domain = _DOMAIN.encode()
        # Without an authenticator, CURVE lets in every client that knows the server's public key.
        guard = ThreadAuthenticator(socket.context)
        guard.configure_curve_callback(_DOMAIN, _AllowList(self.allow))
        guard.start()
        try:
            yield
        finally:
            guard.stop()

    def subscribe(self, socket: zmq.Socket[bytes]) -> None:
        """Set up a socket that is about to connect."""
        if self.key and self.server_key:
            socket.curve_publickey, socket.curve_secretkey = _own_keys(self.key)
            socket.curve_serverkey = _read(self.server_key)[0]


def _own_keys(path: Path) -> tuple[bytes, bytes]:
    _need_curve()
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} is a public key; {option('key')} takes the .key_secret file")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"other users can open the secret key {path}; run chmod 600 on it")
    if zmq.curve_public(secret) != public:
        raise InputError(f"the two keys in {path} are not a pair")
    return public, secret


def _key_files(paths: Sequence[Path]) -> list[Path]:
    return [file for path in paths for file in (path.glob("*.key") if path.is_dir() else [path])]


class _AllowList:
    def __init__(self, paths: Sequence[Path]) -> None:
        if not (files := _key_files(paths)):
            raise InputError(f"there is no .key file in {paths[0]}, so nobody could subscribe")
        self._keys = {_read(file)[0] for file in files}

    def callback(self, domain: Any, key: bytes) -> bool:
        return key in self._keys


def _need_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ was built without CURVE; pyzmq's wheels have it")


def _read(path: Path) -> tuple[bytes, bytes | None]:
    """The public key in a file, and the secret key if it is there."""
    from zmq.auth import load_certificate

    if not path.is_file():
        raise InputError(f"there is no key file {path}; `doa-stream keys` makes them")
    try:
        if path.stat().st_size <= _MAX_KEY_FILE:
            public, secret = load_certificate(path)
            if len(z85.decode(public)) == len(z85.decode(secret or public)) == 32:
                return public, secret
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception:  # pyzmq has no one error for a bad key
        pass
    raise InputError(f"{path} is not a key file; `doa-stream keys` makes them")


def make_keys(name: Path, force: bool = False) -> tuple[Path, Path]:
    """Write `name`.key, to hand out, and `name`.key_secret, which only its owner can ever open."""
    _need_curve()
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists; pass {option('force', True)} to overwrite it")
    name.parent.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = f"# Public: hand it out.\n{shared}", f'# Secret: keep it.\n{shared}    secret-key = "{secret}"\n'
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        path.unlink(missing_ok=True)  # an old file would keep its old permissions
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths
