"""``python -m varqc`` is the same as ``varqc``."""

import sys

from varqc.cli import command

sys.exit(command())
