"""Makes ``python -m lmp_savib`` do the same as the command ``lmp-savib``."""

import sys

from .cli.main import main

sys.exit(main())
