import sys

from pnsjax.cli import main

sys.exit(main())
