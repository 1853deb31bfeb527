"""Ctrl-C at awkward moments. Each program sends the signal to itself, so that the moment is exact."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.files.signals import waves

MAIN = """
import signal, sys
from doa_stream.cli import main
assert "numpy" not in sys.modules and "click" not in sys.modules
def interrupt(*_, **__):
    signal.raise_signal(signal.SIGINT)
{}
sys.exit(main())
"""
ON_IMPORT = """
def audit(event, details):
    if event == "import" and details[0] == {!r}:
        try:
            interrupt()
        except BaseException as error:  # as a library's compiled module does
            sys.excepthook(type(error), error, error.__traceback__)
sys.addaudithook(audit)
"""
IN_A_FINALISER = """
import time, doa_stream.running.settings as module
class Garbage:
    __del__ = interrupt
module.Settings.processor = lambda *_, **__: (Garbage() and time.sleep(60))
"""
AS_ANOTHER_ERROR = """
import doa_stream.running.settings as module
def processor(*_, **__):
    try:
        interrupt()
    except KeyboardInterrupt:
        raise SystemError("returned a result with an exception set")
module.Settings.processor = processor
"""


@pytest.mark.parametrize(
    "moment",
    [ON_IMPORT.format("numpy"), ON_IMPORT.format("numba"), IN_A_FINALISER, AS_ANOTHER_ERROR],
    ids=["importing numpy", "importing numba", "in a finaliser", "as another error"],
)
def test_an_interrupt_leaves_no_file_and_no_traceback(tmp_path, moment):
    np.save(tmp_path / "a.npy", waves())
    command = [
        sys.executable,
        "-c",
        MAIN.format(moment),
        "replay",
        tmp_path / "a.npy",
        "--out",
        tmp_path / "b.csv",
    ]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=50, cwd=Path(__file__).parents[2]
    )
    assert (result.returncode, "Traceback" in result.stderr) == (130, False), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
