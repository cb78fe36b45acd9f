import sys

from sparsebox._cli import main

sys.exit(main())
