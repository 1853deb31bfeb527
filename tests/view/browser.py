"""Just enough of Chromium's DevTools protocol to click, type and look."""

import base64
import io
import json
import os
import shutil
import subprocess
from itertools import count

from PIL import Image

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = (
    "--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)


class Browser:
    def __init__(self, profile, url, size=(1200, 900)):
        flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        flags.append("--window-size={},{}".format(*size))
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._ids, self._unread, self._page = count(1), b"", {}
        target = self.call("Target.createTarget", url=url)
        self._page = self.call("Target.attachToTarget", flatten=True, **target)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.stdin.close()  # Chromium leaves when its pipe closes
        try:
            self._process.communicate(timeout=30)
        except (subprocess.TimeoutExpired, ValueError):
            self._process.kill()
            self._process.wait()

    def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._page}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                chunk = self._process.stdout.read(2**20)
                assert chunk, "the browser has gone"
                self._unread += chunk
            message, self._unread = self._unread.split(b"\0", 1)
            if (reply := json.loads(message)).get("id") == request["id"]:
                return reply["result"]

    def visit(self, url):
        """Go to a page, without waiting for its server."""
        self.evaluate(f"setTimeout(() => location.assign({json.dumps(url)}), 100)")

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key)

    def picture(self):
        return Image.open(io.BytesIO(base64.b64decode(self.call("Page.captureScreenshot")["data"])))
