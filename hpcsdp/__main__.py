"""`python -m hpcsdp` is the `hpcsdp` command."""

import sys

from hpcsdp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
