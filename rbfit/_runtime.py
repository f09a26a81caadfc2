"""rbfit's two global settings of JAX, made once, and without importing JAX or changing the environment."""

import os
import sys
import time
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

IMPORTED_AT = time.time()


def configure() -> None:
    if "jax" in sys.modules:
        _apply(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImportOfJax())


def _apply(jax: ModuleType) -> None:
    jax.config.update("jax_enable_x64", True)
    # Handing a call to another thread takes as long as a whole drift fit. This counts only before JAX first computes.
    if os.environ.get("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0").lower() in ("0", "false"):
        jax.config.update("jax_cpu_enable_async_dispatch", False)


class _AfterImportOfJax:
    """Applies the settings as JAX's import ends, so before any that the user makes. Then it is gone."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = [finder for finder in sys.meta_path if not isinstance(finder, type(self))] if name == "jax" else []
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None:
            self._loader: Any = spec.loader
            spec.loader = self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__spec__.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, type(self))]
        _apply(module)
