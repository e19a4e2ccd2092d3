import sys

from licjax.cli import main

sys.exit(main())
