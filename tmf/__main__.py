"""`python -m tmf` is the `tmf` command."""

import sys

from tmf.cli import main

if __name__ == "__main__":
    sys.exit(main())
