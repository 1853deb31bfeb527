import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured():
    """The folder of measured recordings, which sits beside the checkout and is not part of it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured recordings (../shared/data) are absent")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs `doa-stream` to its end in a process of its own."""

    def run(*arguments, timeout=180, **options):
        command = [sys.executable, "-m", "doa_stream", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)

    return run
