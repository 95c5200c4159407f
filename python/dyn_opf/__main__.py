"""`python -m dyn_opf` is the command `dyn-opf`."""

import sys

from dyn_opf.cli import main

if __name__ == "__main__":
    sys.exit(main())
