"""`python -m ddopt` is the `ddopt` command."""

import sys

from ddopt.cli.main import main

sys.exit(main())
