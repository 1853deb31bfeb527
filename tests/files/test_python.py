"""`read` and `replay`, the page that lists the public names, and the example notebook."""

import inspect
import re
import sys
from dataclasses import fields
from pathlib import Path

import click
import numpy as np
import pytest

import doa_stream
from doa_stream import InputError
from doa_stream.cli import replay
from doa_stream.cli.group import cli
from doa_stream.errors import naming_flags, option
from doa_stream.files import ReadOptions
from doa_stream.pipeline import Settings
from tests.files.signals import same, save, waves
from tests.files.test_commands import angles, run

ROOT = Path(__file__).parents[2]
X = waves(12, 16)


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "a.npy", X)
    return tmp_path / "a.npy"


def test_read_takes_the_options_as_keywords(path):
    snapshots = list(
        doa_stream.read(str(path), frames=5, channels=[3, 1, 0], positions="0,1,2.5", frame_rate=10)
    )
    same(np.array([snapshot.samples for snapshot in snapshots]), X[:5, [3, 1, 0]])
    assert (snapshots[4].time, snapshots[4].array.positions) == (0.4, (0, 1, 2.5))


def test_replay_gives_the_commands_estimates(path, tmp_path):
    np.save(response := tmp_path / "c.npy", np.exp(0.1j * np.arange(16)))
    wanted = angles(run(replay, path, "--block", 5, "--channels", "2-13", "--calibration", response).stdout)
    for calibration in (response, np.load(response)):
        estimates = doa_stream.replay(path, block=5, channels=range(2, 14), calibration=calibration)
        assert [estimate.angles_deg.tolist() for estimate in estimates] == wanted
    same(np.array(wanted), np.full((3, 1), np.degrees(np.arcsin(np.sin(np.radians(20)) + 0.1 / np.pi))), 0.1)


@pytest.mark.parametrize("function", ["read", "replay"])
def test_a_cut_file_gives_its_frames_and_then_an_error(tmp_path, function):
    path, got = save(tmp_path / "a.mcap", X), []
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cut"):
        got.extend(getattr(doa_stream, function)(path))
    assert 2 < len(got) < 12
    assert [one.seq for one in got] == list(range(len(got)))


@pytest.mark.parametrize(
    ("options", "flags", "argument", "flag"),
    [
        ({"spacing_m": 0.1}, ("--spacing-m", 0.1), "frequency", "--frequency"),
        ({"sensor_axis": 7}, ("--sensor-axis", 7), "sensor_axis", "--sensor-axis"),
        ({"band": (1, 2)}, ("--band", "1:2"), "frame_rate=", "--frame-rate"),
        ({"sector": (0, 100)}, ("--sector", "0:100"), "sector", "--sector"),
        ({"channels": (0, 16)}, ("--channels", "0,16"), "channels", "--channels"),
    ],
)
def test_an_error_names_the_argument_in_python_and_the_flag_in_a_command(
    path, options, flags, argument, flag
):
    with pytest.raises(InputError, match=argument) as raised:
        doa_stream.replay(path, **options)
    assert " --" not in f" {raised.value}"
    assert flag in str(run(replay, path, *flags).exception)


def test_another_programs_click_command_is_a_python_caller():
    own = click.command("own")(lambda: option("min_power_db", 3))
    assert own.main([], standalone_mode=False) == "min_power_db=3"
    with naming_flags():
        assert option("min_power_db", 3) == "--min-power 3"


def test_a_mistaken_call_fails_at_once_and_says_what_is_meant(path):
    with pytest.raises(InputError, match="did you mean min_power_db"):
        doa_stream.replay(path, min_power=3)
    with pytest.raises(InputError, match="go to a Processor"):
        doa_stream.replay(X)
    with pytest.raises(InputError, match="no such file"):
        doa_stream.read(path.with_name("typo.npy"))


def test_hints_are_logged_and_name_arguments(path, caplog):
    assert {estimate.status for estimate in doa_stream.replay(path, spacing=2)} == {"unresolved"}
    assert "try sector=..." in caplog.text


def test_the_python_page_has_every_public_name_and_argument():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", (ROOT / "docs/python.md").read_text()))))
    names = {*doa_stream.__all__, *(f.name for kind in (ReadOptions, Settings) for f in fields(kind))}
    for public in (getattr(doa_stream, name) for name in doa_stream.__all__ if name != "InputError"):
        members = vars(public) if inspect.isclass(public) else ()
        names |= {*inspect.signature(public).parameters, *members}
    assert sorted(name for name in names - words if not name.startswith("_")) == []


def test_the_python_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "recording.npz", X)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    for example in examples:
        if "subscribe(" not in example:
            exec(example, {})
    assert (tmp_path / "angles.png").read_bytes().startswith(b"\x89PNG")


def test_the_commands_page_has_the_real_options():
    params = [param for name in cli.list_commands(None) for param in cli.get_command(None, name).params]
    real = {name for param in params if not getattr(param, "hidden", False) for name in param.opts}
    written = set(re.findall(r"--[a-z][a-z-]*", (ROOT / "docs/commands.md").read_text()))
    assert written == {"--help", "--version", *(name for name in real if name.startswith("--"))}


@pytest.mark.skipif(sys.platform == "win32", reason="the kernel is reached through Unix sockets")
def test_the_notebook_runs_in_a_kernels_event_loop(monkeypatch, tmp_path_factory):
    import nbformat
    from nbclient import NotebookClient
    from traitlets.config import Config

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.chdir(tmp_path_factory.mktemp("nb"))
    notebook = nbformat.read(ROOT / "examples/file_to_picture.ipynb", 4)
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "import asyncio; asyncio.get_running_loop(); print(len(table) > len(estimates))"
        )
    )
    NotebookClient(notebook, timeout=180, config=Config(KernelManager={"transport": "ipc"})).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert outputs[-1]["text"] == "True\n"
