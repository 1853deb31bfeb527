from types import SimpleNamespace

import numpy as np
import pytest

from doa_stream import Array
from doa_stream.running.advice import likely_cause
from doa_stream.running.settings import Settings


def cause(status, rows, **settings):
    example = SimpleNamespace(status=status, signal=np.ones((rows, 5)), aliases_deg=())
    frames = SimpleNamespace(array=Array(5), rows=1, count=12)
    return likely_cause(example, frames, Settings(**settings), may_block=False)


def test_blocks_that_fit_badly_are_told_of_the_band_unless_one_is_chosen():
    assert "band" in cause("poor_fit", 100)
    assert "band" not in cause("poor_fit", 1)
    assert "band" not in cause("poor_fit", 100, band=(1, 2))


@pytest.mark.parametrize("sources", [None, 1, 2])
def test_advice_on_unresolved_frames_respects_a_given_count(sources):
    advice = cause("unresolved", 1, sources=sources)
    assert ("if you know how many" in advice) == (sources is None)
    assert ("too close" in advice) == (sources != 1)
