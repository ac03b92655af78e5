"""``python -m threej_backend`` is the ``threej-backend`` command."""

import sys

from .cli.main import main

sys.exit(main())
