"""`python -m tiltwright`, for when the command is not on the PATH."""

import sys

from tiltwright.cli import main

sys.exit(main())
