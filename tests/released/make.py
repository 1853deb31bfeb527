"""Writes `stored/` with the released commit. Its files are a record: a failing test is no reason to run this.

git worktree add ../released 7744928
PYTHONPATH=../released python tests/released/make.py
"""

import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import describe
import numpy as np

import doa_stream
from doa_stream.cli import _COMMANDS
from doa_stream.dashboard.layout import load_layout
from doa_stream.files import Recorder, load_calibration, open_frames, open_writer
from doa_stream.pipeline import Pipeline
from doa_stream.simulation import load_scenario, simulate
from doa_stream.transport import decode_report, decode_snapshot, encode_report, encode_snapshot

RELEASE = Path(doa_stream.__file__).resolve().parents[1]
STORED = Path(__file__).resolve().parent / "stored"
FORMATS = ("mcap", "npy", "npz", "mat", "sigmf", "sigmf-meta")
# Outside any `__all__`, but needed to use what is inside.
ALSO_PUBLIC = ("model.Report", "records.to_record", "dashboard.layout.Layout", "dashboard.layout.load_layout")

EVERY_KEY = """\
rate = 4
frames = 6
rows = 3
seed = 11
snr_db = 25
array = {sensors = 12, spacing = 0.4, phase_sign = 1}
dropouts = {fixed = 0.1, random = 0.1, burst_chance = 0.3, burst_sensors = 2, burst_frames = 2}
outliers = {rate = 0.05, scale = 6}
mismatch = {gain_db = 0.2, phase_deg = 1}
faults = [
    {kind = "dead", sensors = [2], start_s = 0.25, stop_s = 1},
    {kind = "stuck", sensors = [5], start_s = 0.5},
    {kind = "reversed", sensors = [5, 9], start_s = 0.75},
]
sources = [
    {angle_deg = -40, gain = "constant", phase_deg = 30, stop_s = 1},
    {angle_deg = -5, motion = "linear", rate_deg_s = 4, swing_deg = 3, gain = "rayleigh", start_s = 0.25},
    {angle_deg = 20, motion = "sinusoidal", swing_deg = 2, period_s = 3, gain = "coherent"},
    {motion = "waypoints", waypoints = [[0, 50], [0.5, 55]], period_s = 1, gain = "coherent", power_db = -3},
]
"""
SMALL = """\
rate = 10
frames = 6
snr_db = 30
array = {sensors = 16}
dropouts = {random = 0.15}
outliers = {rate = 0.05}
sources = [{angle_deg = -20}, {angle_deg = 30, motion = "linear", rate_deg_s = 1, start_s = 0.2}]
"""
BEACON = """\
frames = 20
snr_db = 40
array = {sensors = 16}
mismatch = {gain_db = 1, phase_deg = 20}
faults = [{kind = "dead", sensors = [3]}]
sources = [{angle_deg = 10}]
"""


def run(line):
    environment = os.environ | {"PYTHONPATH": str(RELEASE)}
    subprocess.run([sys.executable, "-m", "doa_stream", *line.split()], check=True, env=environment)


def names():
    modules = [
        doa_stream.__name__,
        *(m.name for m in pkgutil.walk_packages(doa_stream.__path__, "doa_stream.")),
    ]
    modules = [import_module(name) for name in modules if not name.endswith("__main__")]
    paths = [f"{module.__name__}.{name}" for module in modules for name in getattr(module, "__all__", ())]
    found = {}
    for path in [*paths, *(f"doa_stream.{name}" for name in ALSO_PUBLIC)]:
        value = pkgutil.resolve_name(path)
        home = f"{value.__module__}.{value.__name__}" if callable(value) else path
        found[path] = {"home": home, **describe.public(value)}
    return found


def examples():
    text = "\n".join(page.read_text() for page in [RELEASE / "README.md", *sorted(RELEASE.glob("docs/*.md"))])
    lines = re.findall(r"^(?:    |\$ )doa-stream (\w+\b.*?)(?: +[#&].*)?$", text, re.M)
    programs = re.findall(r"^```python\n(import numpy.*?)^```", text, re.M | re.S)
    return {"commands": sorted(set(lines)), "programs": programs}


def scenarios():
    shutil.copytree(RELEASE / "simulators", "scenarios", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for name, text in ("every-key", EVERY_KEY), ("small", SMALL), ("beacon", BEACON):
        Path(f"scenarios/{name}.toml").write_text(text)
    found = {}
    for path in sorted(Path("scenarios").iterdir()):
        # A frame a second, so that the first ten reach every fault and every source.
        slow = list(simulate(replace(load_scenario(path), rate=1.0), 5, frames=10))
        frames = [*simulate(load_scenario(path), frames=2), slow[-1]]
        found[path.name] = [describe.snapshot(frame) for frame in frames]
    return found


def layouts():
    shutil.copytree(
        RELEASE / "dashboards", "layouts", ignore=shutil.ignore_patterns("*.py", "__pycache__", "*.mplstyle")
    )
    Path("layouts/own.mplstyle").write_text("axes.facecolor: navy\n")
    Path("layouts/own.toml").write_text(
        'panels = [["angles", "polar"], ["snapshot", "noise"]]\nheights = [2, 1]\nwidths = [3, 2]\n'
        'size = [900, 600]\nstyle = "own.mplstyle"\nwindow_s = 5\nfps = 10\nangles_deg = [-60, 60]\n'
        'snapshot = "phase"\n'
    )
    loaded = {path.name: load_layout(path) for path in sorted(Path("layouts").glob("*.toml"))}
    return {name: describe.plain(one) | {"style": Path(one.style).name} for name, one in loaded.items()}


def recordings():
    for suffix in FORMATS:
        run(f"simulate scenarios/small.toml --out rows.{suffix}")
        run(f"simulate scenarios/every-key.toml --out blocks.{suffix}")
    single = [
        replace(frame, samples=frame.samples.astype(np.complex64)) for frame in open_frames("rows.mcap")
    ]
    with open_writer("single.npz") as writer:
        for frame in single:
            writer.write(frame)
    with Recorder("rotated.mcap", rotate_bytes=3000) as recorder:
        for one, other in zip(single, open_frames("blocks.mcap"), strict=True):
            recorder.write(*encode_snapshot(replace(one, stream="roof", run="a1"), sent=1.7e9))
            recorder.write(*encode_snapshot(replace(other, stream="mât", run="b2"), sent=1.7e9))
    files = [f"{stem}.{suffix}" for stem in ("rows", "blocks") for suffix in FORMATS]
    return {
        name: list(map(describe.snapshot, open_frames(name)))
        for name in [*files, "single.npz", "rotated.mcap"]
    }


def messages():
    Path("messages").mkdir()
    frames = list(open_frames("rotated.mcap"))
    bare = doa_stream.Snapshot(np.exp(1j * np.arange(4)), doa_stream.Array(4, 1.0))
    reports = {
        "row": list(Pipeline().run(frames[::2]))[-1],
        "block": list(Pipeline().run(frames[1::2]))[-1],
        "bare": replace(next(Pipeline().run([bare])), latency=0.002),
    }
    found = {}
    for name, report in reports.items():
        topic, payload = encode_snapshot(report.snapshot)
        Path(f"messages/snapshot-{name}.msgpack").write_bytes(payload)
        found[f"snapshot-{name}"] = {
            "topic": topic.decode(),
            **describe.snapshot(decode_snapshot(topic, payload)),
        }
        topic, payload = encode_report(report)
        Path(f"messages/estimate-{name}.msgpack").write_bytes(payload)
        read = decode_report(topic, payload)
        found[f"estimate-{name}"] = describe.plain(read) | {
            "topic": topic.decode(),
            "snapshot": describe.snapshot(read.snapshot),
        }
    return found


def results():
    for suffix in "jsonl", "csv", "tsv":
        run(f"replay rows.mcap --out estimates.{suffix}")
    run("simulate scenarios/beacon.toml --out beacon.npz")
    run("calibrate beacon.npz --angle 10 --out response.npy")
    run("keys throwaway")
    command = [sys.executable, "-m", "doa_stream", "score", "rows.mcap", "estimates.jsonl", "--json"]
    score = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(RELEASE)})
    return {"score": json.loads(score), "calibration": describe.plain(load_calibration("response.npy"))}


def commands():
    return {name: describe.command(name) for name in _COMMANDS}


if __name__ == "__main__":
    if RELEASE in STORED.parents:
        sys.exit("put a checkout of the released commit on PYTHONPATH")
    shutil.rmtree(STORED, ignore_errors=True)
    (STORED / "expected").mkdir(parents=True)
    os.chdir(STORED)
    Path(".gitattributes").write_text("* -text\n")
    for part in names, commands, examples, scenarios, layouts, recordings, messages, results:
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        Path(f"expected/{part.__name__}.json").write_text(f"{{\n{lines}\n}}\n")
