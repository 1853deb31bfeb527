import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array, InputError, Snapshot
from doa_stream.scoring import score, with_estimates, with_truth


def snapshot(seq, truth=None, **fields):
    """A beam of this array is 1.79 degrees wide at broadside."""
    return Snapshot(np.zeros(64, complex), Array(64), seq, seq / 10, truth_deg=truth, **fields)


def record(*angles, tracks=None, std=0.01, status="ok", **extra):
    tracks = tracks or [None] * len(angles)
    sources = [
        {"angle_deg": a, "std_deg": std, "track": t, **extra} for a, t in zip(angles, tracks, strict=True)
    ]
    return {"status": status, "sources": sources}


def test_figures_worked_by_hand():
    truth = {"truth": (-10, 20), "truth_ids": (7, 3), "truth_crb_deg": (0.01, 0.02)}
    summary = score(
        [
            (snapshot(0, **truth), record(-10.03, 20.04, tracks=[1, 2])),
            (snapshot(1, **truth), record(-9.99, 50, tracks=[4, None])),
            (snapshot(2, **truth), record(status="no_signal")),
            (snapshot(3, **truth), None),
            (snapshot(4), record(5)),
        ]
    ).summary()
    sources, statuses = summary.pop("sources"), summary.pop("statuses")
    assert summary == pytest.approx(
        {
            "frames": 3,
            "frames_without_estimate": 1,
            "frames_without_truth": 1,
            "right_count": 2 / 3,
            "matched": 3,
            "missed": 3,
            "false_sources": 1,
            "matched_by_alias": 0,
            "id_switches": 1,
            "rmse_deg": 0.01 * np.sqrt((9 + 16 + 1) / 3),
            "median_error_deg": 0.03,
            "crb_deg": 0.01 * np.sqrt((1 + 4 + 1) / 3),
            "ratio": np.sqrt((9 + 4 + 1) / 3),
            "within_2_std": 1 / 3,
        }
    )
    assert statuses == {"ok": 2, "no_signal": 1}
    assert [(s["id"], s["missed"], s["id_switches"]) for s in sources] == [(3, 2, 0), (7, 1, 1)]


@pytest.mark.parametrize(
    ("true", "angle", "gate", "matched"),
    [(0, 1.7, None, 1), (0, 1.9, None, 0), (80, 75, None, 1), (0, 1.9, 2, 1), (0, 0.2, 0.1, 0)],
)
def test_the_gate_is_a_beamwidth_unless_given(true, angle, gate, matched):
    summary = score([(snapshot(0, (true,)), record(angle))], gate).summary()
    assert (summary["matched"], summary["missed"], summary["false_sources"]) == (
        matched,
        1 - matched,
        1 - matched,
    )


def test_close_sources_are_paired_in_order_and_a_far_ghost_does_not_shift_them():
    summary = score([(snapshot(0, (87, 87.1, 87.3)), record(10, 87.06, 87.16))]).summary()
    assert [source["rmse_deg"] for source in summary["sources"]] == [pytest.approx(0.06)] * 2 + [None]


def test_a_named_alias_counts_and_is_reported():
    summary = score([(snapshot(0, (40,)), record(-20.9, aliases_deg=[-20.9, 40.1]))]).summary()
    assert (summary["matched_by_alias"], summary["rmse_deg"]) == (1, pytest.approx(0.1))


@pytest.mark.parametrize("with_ids", [True, False])
@pytest.mark.parametrize(("tracks_after", "switches"), [([2, 1], 0), ([1, 2], 2)])
def test_id_switches_at_a_crossing(with_ids, tracks_after, switches):
    frames = []
    for i in range(41):
        angles = tuple(sorted([(i - 20) / 10, (20 - i) / 10]))
        ids = ((1, 2) if i < 20 else (2, 1)) if with_ids else None
        frames.append(
            (snapshot(i, angles, truth_ids=ids), record(*angles, tracks=[1, 2] if i <= 20 else tracks_after))
        )
    summary = score(frames).summary()
    assert (summary["id_switches"], len(summary["sources"]), summary["ratio"]) == (switches, 2, None)


@given(st.lists(st.tuples(*[st.lists(st.floats(-90, 90), max_size=4)] * 2), min_size=1, max_size=5))
def test_every_source_and_estimate_is_counted_once(frames):
    result = score((snapshot(i, tuple(truth)), record(*found)) for i, (truth, found) in enumerate(frames))
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert summary["matched"] + summary["missed"] == sum(len(truth) for truth, _ in frames)
    assert summary["matched"] + summary["false_sources"] == sum(len(found) for _, found in frames)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_estimates_find_their_frames(tmp_path, encoding):
    lines = [
        {"seq": 0, "time": 0, **record(1)},
        {"seq": 2, "stream": "b", **record(2)},
        {"seq": 2, **record(3)},
    ]
    (path := tmp_path / "e.jsonl").write_text("\r\n\r\n".join(map(json.dumps, lines)), encoding)
    pairs = with_estimates([snapshot(0), snapshot(1), snapshot(2), snapshot(2, stream="b")], path)
    assert [r and r["sources"][0]["angle_deg"] for _, r in pairs] == [1, None, 3, 2]


@pytest.mark.parametrize(
    "line", ["seq,time", "[]", "3", '{"seq": 1}', '{"seq": 1, "sources": [{"angle_deg": NaN}]}', "[" * 10**5]
)
def test_a_bad_line_of_estimates_is_named(tmp_path, line):
    (path := tmp_path / "e.jsonl").write_text('{"seq": 0, "sources": []}\n' + line)
    with pytest.raises(InputError, match="line 2"):
        list(with_estimates([], path))


def test_truth_from_the_command_line_and_from_a_file(tmp_path):
    frames = [snapshot(0), snapshot(1)]
    assert [s.truth_deg for s in with_truth(frames, "-0.5,7")] == [(-0.5, 7)] * 2
    (path := tmp_path / "truth.txt").write_text("# degrees\n1 2\n\nnan, 3e0\n")
    assert [s.truth_deg for s in with_truth(frames, str(path))] == [(1, 2), (3,)]
    for text, cause in (("1", "for 1 frames"), ("1\n2\n3", "more lines"), ("1\n100", "line 2")):
        path.write_text(text)
        with pytest.raises(InputError, match=re.escape(cause)):
            list(with_truth(frames, str(path)))
