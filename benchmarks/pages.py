"""Where results go: between markers in a page of docs/, or into build/ for a quick run."""

import re
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]


class Page:
    def __init__(self, name, full):
        self.full = full
        self.folder = ROOT / ("docs" if full else "build/benchmarks")
        self.path = self.folder / f"{name}.md"
        (self.folder / "images").mkdir(parents=True, exist_ok=True)

    def pick(self, quick, full):
        return full if self.full else quick

    def write(self, name, text):
        print(f"\n{name}\n\n{text}", flush=True)
        section = f"<!-- {name} -->\n{text}\n<!-- end -->"
        old = self.path.read_text() if self.path.exists() else ""
        new, found = re.subn(f"<!-- {name} -->.*?<!-- end -->", lambda _: section, old, flags=re.S)
        self.path.write_text(new if found else f"{old}\n{section}\n")

    def figure(self, width, height):
        return Figure(figsize=(width, height), layout="constrained")

    def save(self, figure, name, caption):
        figure.savefig(self.folder / "images" / f"{name}.png", dpi=90)
        return f"![{caption}](images/{name}.png)"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
