"""Process-wide JAX settings, applied on import without importing JAX."""

import os
import sys
import time

IMPORTED_AT = time.time()
_EXTRA_OPTIONS = "--xla_backend_extra_options="
# Compiles a solver loop as one kernel; older XLA otherwise dispatches each operation of each step.
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"


def with_fast_loops(flags: str) -> str:
    """Add the loop option to the user's XLA flags, keeping all that they chose."""
    if _WHOLE_LOOPS in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_WHOLE_LOOPS}=1000000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},")
    return f"{flags} {option}".strip()


def configure() -> None:
    os.environ["XLA_FLAGS"] = with_fast_loops(os.environ.get("XLA_FLAGS", ""))
    if "jax" in sys.modules:
        configure_jax()
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    # Handing a call to another thread takes as long as a whole drift fit. This counts only before JAX first computes.
    if os.environ.get("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0").lower() in ("0", "false"):
        jax.config.update("jax_cpu_enable_async_dispatch", False)
