"""The dashboard in a browser, through matplotlib's WebAgg."""

# mypy: allow-untyped-calls
import asyncio
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from importlib.resources import files
from io import BytesIO
from ipaddress import ip_address
from pathlib import Path
from socket import socket
from threading import Event
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_webagg_core import (
    FigureCanvasWebAggCore,
    FigureManagerWebAgg,
    NavigationToolbar2WebAgg,
)
from matplotlib.colors import to_hex
from PIL import Image
from tornado import httpserver, netutil, web, websocket

from doa_stream.dashboard.board import INTERACTIVE, Board
from doa_stream.dashboard.feeds import Feed, Live
from doa_stream.dashboard.layout import Layout
from doa_stream.errors import InputError, option

_MOST_PIXELS, _MOST_UNSENT = 8000, 200
_SIGNAL_S = 0.1
"""On Windows a wait is deaf to Ctrl-C, so each is this short."""
_LOOPBACK_NAMES = r"(localhost|127\.\d+\.\d+\.\d+|\[::1\])"


def listen(address: str | None, insecure: bool) -> list[socket]:
    """Bind "HOST:PORT" or "PORT". With no address: port 8988 on loopback, or else any free one."""
    host, _, port = (address or "8988").rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536):
        raise InputError(f"{option('web_bind')} must be PORT or HOST:PORT, not {address!r}")
    if not (insecure or _is_loopback(host)):
        raise InputError(
            f"the web page has no login, so serving it on {host} needs {option('insecure', True)}"
        )
    try:
        return netutil.bind_sockets(int(port), host)
    except OSError as error:
        if address is None:
            return listen("0", insecure)
        raise InputError(f"cannot serve on {address}: {error.strerror}") from None


def run_web(
    feed: Feed, layout: Layout, stop: Event, sockets: list[socket], heading: float | None = None
) -> None:
    """Serve the feed until it is done or `stop` is set. Every browser sees the same figure."""

    def serve() -> None:
        # Tornado needs add_reader, which Windows' default loop lacks.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_serve(Board(feed, layout, heading=heading), stop, sockets))

    # A thread of its own, since the caller's may be running a loop already, as a notebook's is.
    with mpl.rc_context(INTERACTIVE), ThreadPoolExecutor(1) as thread:
        serving = thread.submit(serve)
        try:
            while not wait([serving], _SIGNAL_S).done:
                pass
        except BaseException:
            stop.set()
            raise
        serving.result()


async def _serve(board: Board, stop: Event, sockets: list[socket]) -> None:
    canvas = _Canvas(board.figure)
    manager = _Manager(canvas, 1)
    host, port = sockets[0].getsockname()[:2]
    static = manager.get_static_file_path()
    page = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = page.replace("BACKGROUND", to_hex(board.figure.get_facecolor()))

    def picture() -> bytes:
        board.update(time.monotonic())  # with no page open, nothing else does
        board.figure.savefig(png := BytesIO(), format="png")
        return png.getvalue()

    routes: Any = [
        ("/", _Content, {"kind": "text/html; charset=utf-8", "make": lambda: page}),
        ("/mpl.js", _Content, {"kind": "text/javascript; charset=utf-8", "make": manager.get_javascript}),
        ("/dashboard.png", _Content, {"kind": "image/png", "make": picture}),
        ("/ws", _Browser, {"manager": manager}),
        ("/_static/(.*)", web.StaticFileHandler, {"path": static}),
        ("/_images/(.*)", web.StaticFileHandler, {"path": str(Path(mpl.get_data_path(), "images"))}),
    ]
    application = web.Application(websocket_max_message_size=2**16, log_function=lambda _: None)
    # Checking the host name keeps out a foreign page whose own name has been pointed at this machine.
    application.add_handlers(_LOOPBACK_NAMES if _is_loopback(host) else ".*", routes)
    server = httpserver.HTTPServer(application)
    server.add_sockets(sockets)
    print(f"dashboard at http://{f'[{host}]' if ':' in host else host}:{port}/", file=sys.stderr, flush=True)
    try:
        while not (stop.is_set() or board.feed.done):
            clock = time.monotonic()
            if manager.web_sockets and board.refresh(clock):
                canvas.draw_idle()  # the browser asks for the picture when it is ready for one
            elif not manager.web_sockets and isinstance(board.feed, Live):  # a replay waits for its viewer
                board.feed.advance(clock)
            await asyncio.sleep(max(clock + 1 / board.layout.fps - time.monotonic(), 0.002))
    finally:
        server.stop()
        for browser in list(manager.web_sockets):
            browser.close()
        await server.close_all_connections()


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class _Canvas(FigureCanvasWebAggCore):
    def get_diff_image(self) -> bytes:
        """The whole picture as a fine JPEG, which is several times quicker to make than WebAgg's PNG."""
        pixels = Image.fromarray(np.asarray(self.buffer_rgba())).convert("RGB")
        pixels.save(jpeg := BytesIO(), "jpeg", quality=92, subsampling=0)
        return jpeg.getvalue()

    def handle_resize(self, event: dict[str, Any]) -> None:
        most = _MOST_PIXELS / self.device_pixel_ratio
        super().handle_resize({side: min(max(event[side], 100), most) for side in ("width", "height")})


class _Manager(FigureManagerWebAgg):
    _toolbar2_class: Any = NavigationToolbar2WebAgg


class _Content(web.RequestHandler):
    def initialize(self, kind: str, make: Any) -> None:
        self._kind, self._make = kind, make

    def get(self) -> None:
        self.set_header("Content-Type", self._kind)
        self.write(self._make())


class _Browser(websocket.WebSocketHandler):
    """Tornado refuses a socket opened by a page from another origin."""

    def initialize(self, manager: Any) -> None:
        self._manager = manager
        self._unsent: set[asyncio.Future[None]] = set()

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        self._manager.add_web_socket(self)

    def on_close(self) -> None:
        self._manager.web_sockets.discard(self)

    def on_message(self, message: str | bytes) -> None:
        try:
            event = json.loads(message)
            if event["type"] != "supports_binary":
                self._manager.handle_json(event)
        except (ValueError, KeyError, TypeError):
            self.close(1003, "not a WebAgg event")

    def send_json(self, content: dict[str, Any]) -> None:
        self._send(json.dumps(content))

    def send_binary(self, picture: bytes) -> None:
        self._send(picture)

    def _send(self, message: str | bytes) -> None:
        if len(self._unsent) > _MOST_UNSENT:  # a frozen browser; its page reloads when it wakes
            self.close()
        with suppress(websocket.WebSocketClosedError):
            self._unsent.add(sending := self.write_message(message, binary=isinstance(message, bytes)))
            sending.add_done_callback(self._sent)

    def _sent(self, sending: asyncio.Future[None]) -> None:
        self._unsent.discard(sending)
        if not sending.cancelled():
            sending.exception()  # a browser that has left is nothing to log
