"""`python -m psjax`."""

import sys

from psjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
