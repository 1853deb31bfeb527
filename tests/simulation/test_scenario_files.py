import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array, InputError
from doa_stream.bundled import bundled
from doa_stream.simulation import Scenario, Source, load_scenario, simulate

TEXT = "# 20° from broadside\nrate =\xa05\n[array]\nsensors = 8\n[[sources]]\nangle_deg = 20\n"
ARRAY = "array = {sensors = 8}\n"
RADIO = ARRAY + "sample_rate = 1000\nrows = 100\n"
SOUND = "array = {sensors = 8, spacing = 0.04, wave_speed = 343}\nsample_rate = 8000\nrows = 800\n"


@pytest.mark.parametrize("path", sorted(bundled("simulators").glob("*.toml")), ids=lambda path: path.stem)
def test_ready_scenarios_run(path):
    scenario = load_scenario(path.stem)
    frame = next(simulate(scenario))
    assert scenario == load_scenario(path)
    assert np.atleast_2d(frame.samples).shape == (scenario.rows, scenario.array.sensors)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (path := tmp_path / "scene.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_scenario(path) == Scenario(Array(8), (Source(angle_deg=20),), rate=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARRAY + "snr = 3", "unknown key 'snr'; did you mean 'snr_db'?"),
        ("[array]\nsensor = 8", "array: unknown key 'sensor'; did you mean 'sensors'?"),
        ("[array]\nsensors = 8\nrate = 3", "array: 'rate' belongs at the top of the file"),
        (ARRAY + "[[source]]\nangle_deg = 1", "did you mean 'sources'?"),
        (ARRAY + "[sources]\nangle_deg = 1", "each headed [[sources]]"),
        (ARRAY + "sources = [{angel = 2}]", "sources #1: unknown key 'angel'; did you mean 'angle_deg'?"),
        (ARRAY + "sources = [{angle_deg = 1, gain = 'Raleigh'}]", "did you mean 'rayleigh'?"),
        (ARRAY + "sources = [{angle_deg = 91}]", "angle_deg must be a finite number from -90 to 90, not 91"),
        (ARRAY + "sources = [{angle_deg = '5'}]", "angle_deg must be a number"),
        (ARRAY + "sources = [{angle_deg = 1, rate_deg_s = 2}]", 'rate_deg_s goes with motion "linear"'),
        (ARRAY + "sources = [{angle_deg = 1, motion = 'linear'}]", "rate_deg_s is missing"),
        (ARRAY + "sources = [{motion = 'waypoints', waypoints = [[1, 2], [1, 3]]}]", "rising times"),
        (ARRAY + "sources = [{motion = 'waypoints', waypoints = [[1, 2, 3]]}]", "a list of 2 values"),
        (ARRAY + "sources = [{angle_deg = 1, start_s = 2, stop_s = 1}]", "must come after start_s"),
        (ARRAY + "faults = [{kind = 'dead', sensors = [8]}]", "from 0 to 7, not 8"),
        (ARRAY + "dropouts = {random = 50}", "random must be a finite number from 0 to 1, not 50"),
        (ARRAY + "rate = nan", "rate must be a finite number"),
        (ARRAY + "frames = true", "frames must be a whole number"),
        ("array = {sensors = 2147483648}", "sensors must be a whole number from 2 to"),
        ("array = {sensors = 1000000}\nrows = 1000", "rows must be a whole number from 1 to 8,"),
        (ARRAY + "rate = 1,5", "line 2"),
        ("", "array is missing"),
        ("array = {sensors = 8, _ = 1}", "unknown key '_'"),
        ("array = {positions = [0, 1, 3], spacing = 1}", "give spacing or positions, not both"),
        ("array = {positions = [0, 1, 3], sensors = 4}", "3 positions for 4 sensors"),
        ("array = {sensors = 8, wave_speed = 343}", "give spacing or positions, in metres"),
        ("array = {sensors = 8, spacing = 0.1, wave_speed = 343}", "sample_rate is missing"),
        (ARRAY + "sample_rate = 1000", "rows is missing"),
        (RADIO + "rate = 5", "rate does not go with sample_rate"),
        (ARRAY + "sources = [{angle_deg = 1, range_wavelengths = 1}]", "over half the array's length, 1.75"),
        (ARRAY + "sources = [{angle_deg = 1, range_m = 100}]", "sources #1: range_m is for sound"),
        (ARRAY + "sources = [{angle_deg = 1, on_s = 1}]", "on_s and off_s go together"),
        (ARRAY + "sources = [{angle_deg = 1, echo_db = -3}]", "echoes and echo_db go together"),
        (ARRAY + "sources = [{angle_deg = 1, waveform = 'noise'}]", "waveform needs a sample_rate"),
        (ARRAY + "faults = [{kind = 'noisy', sensors = [1]}]", "power_db is missing"),
        (ARRAY + "faults = [{kind = 'dead', sensors = [1], offset_hz = 1}]", 'goes with kind "drifting"'),
        (ARRAY + "receiver = {bits = 8}", "bits needs full_scale"),
        (RADIO + "sources = [{angle_deg = 1, band_hz = [0, 9]}]", 'band_hz goes with waveform = "noise"'),
        (RADIO + "sources = [{angle_deg = 1, waveform = 'tones', tones_hz = [500]}]", "from -450 to 450"),
        (RADIO + "sources = [{angle_deg = 1, waveform = 'speech'}]", "speech needs a wave_speed"),
        (RADIO + "receiver = {noise_band_hz = [0, 9]}", "noise_band_hz needs snr_db"),
        (SOUND + "mismatch = {phase_deg = 2}", "mismatch: phase_deg is for complex samples"),
        (SOUND + "room = {reverberation_s = 1}\nsources = [{angle_deg = 1}]", "range_m is missing"),
        (SOUND.replace("343", "0.001") + "room = {diffuse_db = 0}", "too large for diffuse_db"),
    ],
)  # fmt: skip
def test_mistakes_are_named(tmp_path, text, message):
    (path := tmp_path / "scene.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load_scenario(path)
    assert str(error.value).startswith(str(path))


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'standard'"):
        load_scenario("standrad")


def test_positions_count_the_sensors(tmp_path):
    (path := tmp_path / "scene.toml").write_text("array = {positions = [1.5, 0, 0.5]}")
    assert load_scenario(path).array == Array.from_positions([1.5, 0, 0.5])


@pytest.mark.parametrize("name", ["failing", "imperfect", "receiver", "room"])
@given(data=st.data())
def test_any_value_for_any_key_runs_or_is_refused(tmp_path_factory, name, data):
    lines = (bundled("simulators") / f"{name}.toml").read_text().splitlines()
    i = data.draw(st.sampled_from([i for i, line in enumerate(lines) if " = " in line]))
    values = [
        "0",
        "-1",
        "1",
        "1e308",
        "inf",
        "9" * 400,
        "[]",
        "[[]]",
        "{}",
        "'x'",
        "true",
        "2020-01-01",
        "[" * 2000,
    ]
    lines[i] = f"{lines[i].split()[0]} = {data.draw(st.sampled_from(values))}"
    (path := tmp_path_factory.mktemp("scene") / "scene.toml").write_text("\n".join(lines))
    with contextlib.suppress(InputError):
        assert not np.isinf(next(simulate(load_scenario(path))).samples).any()
