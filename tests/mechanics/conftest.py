import importlib
from pathlib import Path

import pytest


@pytest.fixture
def example(monkeypatch):
    """Import a script from the examples folder."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    return importlib.import_module
