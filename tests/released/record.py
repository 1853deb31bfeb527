"""What the released commit wrote and what it read back; `make.py` made both."""

import json
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"


def expected(part):
    return json.loads((STORED / "expected" / f"{part}.json").read_text())


def assert_holds(new, old, where=""):
    """`new` has all that `old` has, in the same order and to rounding. A mapping may have gained keys."""
    if isinstance(old, dict):
        assert isinstance(new, dict), where
        for key, value in old.items():
            assert key in new, f"{where}.{key} is gone"
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        assert isinstance(new, list), where
        assert len(new) == len(old), where
        for i, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{i}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-9) if isinstance(old, float) else old), where
