import ast
from pathlib import Path

import pytest

import rbfit

PACKAGE = Path(rbfit.__file__).parent
LEVELS = {"models": 0, "telemetry": 0, "fitting": 1, "analysis": 2, "report": 3, "cli": 4}


def imports(path):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]


def test_every_public_name_loads_and_is_declared_for_type_checkers():
    declared = {alias.asname for node in imports(PACKAGE / "__init__.py") for alias in node.names if alias.asname}
    assert declared == {*rbfit.__all__, "__version__"}
    assert all(getattr(rbfit, name).__name__ == name for name in rbfit.__all__)


@pytest.mark.parametrize("part", LEVELS)
def test_imports_point_downwards(part):
    for path in (PACKAGE / part).glob("*.py"):
        for node in imports(path):
            other = node.module.split(".")[1] if node.module.startswith("rbfit.") else None
            shows_itself = other == "report" and node.col_offset > 0  # a result, inside its __repr__ or plot
            assert other == part or LEVELS.get(other, -1) < LEVELS[part] or shows_itself, path
