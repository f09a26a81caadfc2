"""The `rbfit` process. Unlike `cli.main`, which any program may call, it has the interpreter to itself."""

import gc
import os
import sys
from typing import NoReturn

# Importing JAX and tracing make millions of objects that live to the end. Python's collector would go through them
# again and again, and once more on the way out.
_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def run() -> NoReturn:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The matrices are small. Threads of BLAS gain nothing on them, and on a busy machine they wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from rbfit.cli import main

    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
