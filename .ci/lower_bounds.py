"""Prints pip constraints that hold each dependency of the package and its features at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
features = re.fullmatch(r".*\[(.*)\]", extras["all"][0])[1].split(",")

if project["requires-python"] != ">={}.{}".format(*sys.version_info):
    # Old releases have no wheels for a newer Python.
    print("this is not the lowest Python that is declared, so the newest versions are used", file=sys.stderr)
    sys.exit()
for requirement in [*project["dependencies"], *(one for feature in features for one in extras[feature])]:
    if not (parts := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)):
        sys.exit(f"{requirement} declares no lower bound")
    print(f"{parts[1]}=={parts[2]}{parts[3] or ''}")
