"""`python -m pnp_fdc` is the `pnp-fdc` command."""

import sys

from pnp_fdc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
