"""Runs a command for as long as standard input stays open, so it cannot outlive even a killed parent."""

import os
import sys
import threading

from doa_stream.cli import main


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    sys.exit(main())
