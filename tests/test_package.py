import ast
from pathlib import Path

import rbfit

PACKAGE = Path(rbfit.__file__).parent


def imports(path):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]


def test_every_public_name_loads_and_is_declared_for_type_checkers():
    declared = {alias.asname for node in imports(PACKAGE / "__init__.py") for alias in node.names if alias.asname}
    assert declared == {*rbfit.__all__, "__version__"}
    assert all(getattr(rbfit, name).__name__ == name for name in rbfit.__all__)
