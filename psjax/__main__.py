"""`python -m psjax`."""

import sys

from psjax.cli import run

if __name__ == "__main__":
    sys.exit(run())
