import subprocess
import sys
import time

import distributed
import numpy as np
import psutil
import pytest

from doa_stream.cli import batch, replay
from doa_stream.cli.batching import plan
from doa_stream.files import ReadOptions
from doa_stream.pipeline import Settings
from tests.files.signals import save, waves
from tests.files.test_commands import run


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


def test_a_cluster_goes_past_bad_files_and_resumes(tmp_path, scheduler):
    good = [save(tmp_path / f"{k}.mcap", waves(seed=k)) for k in range(3)]
    (bad := tmp_path / "bad.npy").write_text("nonsense")
    (cut := tmp_path / "cut.mcap").write_bytes(good[0].read_bytes()[:900])
    out = tmp_path / "out"

    def go(*arguments):
        return run(batch, *arguments, "--out", out, "--scheduler", scheduler)

    result = go(*good, bad, cut)
    assert "2 of 5 files" in str(result.exception)
    assert "bad.npy: not a readable" in result.stderr
    for path in (*good, cut):
        assert (out / f"{path.stem}.jsonl").read_text() == run(replay, path).stdout != ""
    assert not (out / "bad.jsonl").exists()

    (out / "1.jsonl").unlink()
    assert "1 new, 2 done before" in go(*good).stderr
    assert "cut or unfinished" in go(cut).stderr
    assert "other options" in go(*good, "--cold").stderr
    assert "3 new" in go(*good, "--cold", "--force").stderr
    assert (out / "0.jsonl").read_text() == run(replay, good[0], "--cold").stdout


def test_files_of_one_name_get_results_of_their_own(tmp_path):
    names = ["a/run.npy", "b/run.npy", "b/RUN.mat", "a/run.npy", "x.sigmf-meta", "x.sigmf-data"]
    jobs = plan([tmp_path / name for name in names], tmp_path, ".jsonl", ReadOptions(), Settings())
    assert len({job.result.name.lower() for job in jobs}) == len(jobs) == 4
    assert [job.result.name for job in jobs[2:]] == ["RUN.mat.jsonl", "x.jsonl"]


def test_a_killed_worker_costs_no_frame(tmp_path):
    np.save(path := tmp_path / "long.npy", waves(frames=5000, sensors=16))
    wanted, out = run(replay, path).stdout, tmp_path / "out"
    command = [sys.executable, "-m", "doa_stream", "batch", path, "--out", out, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (drafts := list(out.glob(".*.part.jsonl"))) and process.poll() is None:
                time.sleep(0.01)
            family = psutil.Process(process.pid).children(recursive=True)
            listening = [c for p in (psutil.Process(process.pid), *family) for c in p.net_connections()]
            (worker,) = (child for child in family if f".{child.pid}." in drafts[0].name)
            worker.kill()
            assert process.wait(120) == 0, process.stderr.read()
        finally:
            process.kill()
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    assert (out / "long.jsonl").read_text() == wanted
    assert not list(out.glob(".*.part.jsonl"))
