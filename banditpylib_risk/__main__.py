"""`python -m banditpylib_risk` is the same as `banditpylib-risk`."""

import sys

from banditpylib_risk.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
