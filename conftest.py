import os
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; each worker has one core

# Tests neither read nor fill the user's cache. Worker processes inherit this folder, and share compiled programs.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="rbfit-tests-")
    os.environ["RBFIT_CACHE_DIR"] = _cache.name

    def pytest_unconfigure():
        _cache.cleanup()
