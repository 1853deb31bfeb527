"""What a user does with the installed command, in the current folder: `main`, or the `extras`' features."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
from PIL import Image

COMMAND = Path(sys.executable).with_name("doa-stream")
PATIENCE_S = 400  # the first estimate waits for the compiler


def run(line):
    print(f"$ doa-stream {line}", flush=True)
    return subprocess.check_output([COMMAND, *line.split()], text=True, timeout=PATIENCE_S)


@contextmanager
def serving(line):
    """Gives the address that the command says it has bound."""
    print(f"$ doa-stream {line} &", flush=True)
    with subprocess.Popen([COMMAND, *line.split()], stderr=subprocess.PIPE, text=True) as server:
        try:
            said = ""
            while not (address := re.search(r"\w+://127\.0\.0\.1:\d+", said)):
                said += (more := server.stderr.readline())
                assert more, said
            yield address[0]
        finally:
            server.terminate()


def check_score(arguments, frames, error_deg):
    score = json.loads(run(f"score {arguments} --json"))
    assert score["frames"] == frames and score["right_count"] >= 0.8 and score["rmse_deg"] < error_deg, score


def check_picture(name):
    assert len(np.unique(Image.open(name).convert("L"))) > 100, f"{name} is blank"


def main():
    with serving("simulate standard --frames 200 --rate 0 --lossless --bind 127.0.0.1:*") as address:
        run(f"record --connect {address} --lossless run.mcap")
    run("replay run.mcap --out replayed.jsonl")
    with serving("replay run.mcap --lossless --bind 127.0.0.1:*") as address:
        run(f"process --connect {address} --lossless --bind 127.0.0.1:* --out live.mcap")
    check_score("run.mcap replayed.jsonl --plot score.png", 200, 0.01)
    check_score("run.mcap live.mcap", 200, 0.01)
    check_picture("score.png")

    run("simulate receiver --frames 30 --out receiver.npz")
    check_score("receiver.npz", 30, 2)

    run("simulate room --frames 30 --out room.wav")
    check_score("room.wav --spacing-m 0.04 --window 1 --truth=-22", 3, 5)

    run("demo --headless --frames 200 --save demo.png")
    check_picture("demo.png")
    run("replay receiver.npz --save replay.png")
    check_picture("replay.png")


def extras():
    import h5py

    run("convert run.mcap run.sigmf")
    run("convert run.mcap run.npy")
    with h5py.File("run.h5", "w") as file:
        file["samples"] = np.load("run.npy")
    run("batch run.sigmf run.h5 --out results --workers 1")
    for name in "run.sigmf", "run.h5":
        assert len(Path(f"results/{name}.jsonl").read_text().splitlines()) == 200
    check_score("run.mcap results/run.sigmf.jsonl", 200, 0.01)

    with serving("replay run.mcap --web --web-bind 127.0.0.1:0") as address:
        assert b"<script" in build_opener(ProxyHandler({})).open(address, timeout=60).read()


if __name__ == "__main__":
    {"main": main, "extras": extras}[sys.argv[1]]()
