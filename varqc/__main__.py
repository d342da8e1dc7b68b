"""``python -m varqc`` is the same as ``varqc``."""

import sys

from varqc.cli._main import main

sys.exit(main())
