"""`python -m doa_stream` is the `doa-stream` command."""

import sys

from doa_stream.cli import main

if __name__ == "__main__":
    sys.exit(main())
