"""Where compiled kernels are kept, tried with one small kernel in fresh processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import doa_stream

SCRIPT = """
from doa_stream.recovery.kernels.calls import standing_out
from doa_stream.recovery.kernels.hankel import Hankel
print(standing_out(Hankel(8, 4, 1, 1), 0.0))
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_only_the_first_run_compiles_and_the_package_is_never_written_to(tmp_path, home_is_writable):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    home = tmp_path / ("home" if home_is_writable else "file")
    environment = {
        **os.environ,
        "XDG_CACHE_HOME": str(home),
        "TMPDIR": str(tmp_path / "tmp"),
        "NUMBA_CACHE_DIR": "",
    }
    first, second = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)
    assert list((home if home_is_writable else tmp_path / "tmp").rglob("*.nbc"))
    assert not list(Path(doa_stream.__file__).parent.rglob("*.nbc"))
