"""Runs a command for as long as standard input stays open, so it cannot outlive even a killed parent."""

import os
import signal
import sys
import threading
import time

from doa_stream.cli import main
from doa_stream.running.demo import SAVING_S
from doa_stream.transport.pipes import has_input


def _stop_with_parent() -> None:
    while not has_input(0):
        pass
    if sys.platform == "win32":  # where os.kill runs no handler
        signal.raise_signal(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(SAVING_S)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    sys.exit(main())
