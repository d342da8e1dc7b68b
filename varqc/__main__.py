"""``python -m varqc`` is the same as ``varqc``."""

import sys

from varqc.cli import main

sys.exit(main())
