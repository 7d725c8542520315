"""`python -m lmsmt`"""

import sys

from lmsmt.cli.main import main

sys.exit(main())
