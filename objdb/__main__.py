import sys

from objdb.cli import main

sys.exit(main())
