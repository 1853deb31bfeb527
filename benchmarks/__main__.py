"""Run the estimator's benchmarks side by side: `python -m benchmarks [--full] [SUITE ...]`.

The quick mode writes to build/benchmarks. The full mode rewrites the tables and plots in docs/.
"""

import argparse
import os
from importlib import import_module

SUITES = ("accuracy", "method", "speed", "paper", "blocks", "sound")

if __name__ == "__main__":
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # before NumPy loads, and for worker processes too
    from benchmarks.pages import Page

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}; all by default")
    parser.add_argument("--full", action="store_true", help="many draws, written into docs/")
    parser.add_argument("--only", metavar="TABLE", nargs="+", help="just these tables of the suites")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite is called {unknown.pop()}")
    for suite in options.suites or SUITES:
        page = Page(suite, options.full)
        for measure in import_module(f"benchmarks.{suite}").TABLES:
            if not options.only or measure.__name__ in options.only:
                page.write(measure.__name__, measure(page))
