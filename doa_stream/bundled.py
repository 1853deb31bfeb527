"""Where the ready scenarios and layouts are."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["simulators", "dashboards"]) -> Path:
    """The folder inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).parent
    packed = package / "_bundled" / folder
    return packed if packed.is_dir() else package.parent / folder
