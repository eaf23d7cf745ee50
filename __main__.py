"""The `evswarm` command."""

import gc
import io
import os
import signal
import sys
from importlib import import_module
from typing import cast


def _allow_unicode() -> None:
    """Make "°C" and "données.csv" safe to print and to open, whatever the locale."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        # Arguments and file names are decoded as Python starts, so only a new start mends them.
        os.environ["PYTHONUTF8"] = "1"
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    if isinstance(stdout := sys.stdout, io.TextIOWrapper) and stdout.encoding != "utf-8":
        stdout.reconfigure(errors="backslashreplace")  # as standard error always does


def _import_structlog_without_rich() -> None:
    """Where it finds rich, structlog loads most of it, to draw tracebacks that we never log."""
    if "rich" not in sys.modules:
        cast("dict[str, object]", sys.modules)["rich"] = None
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]


def _import_what_every_command_needs() -> None:
    """All that it makes is kept for good, so there is no garbage to search it for."""
    gc.disable()
    _import_structlog_without_rich()
    import_module(".sim._cli.options", __package__)
    gc.freeze()
    gc.enable()


def main() -> None:
    _allow_unicode()
    if host_names := os.environ.get("EVSWARM_HOST_NAMES"):  # docker-compose.yml sets it
        from .sim._cli.container import print_host_names

        print_host_names(host_names)
    # The matrices are tiny: BLAS threads would only compete with the broker.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or pydantic would read the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Thousands of agents are long-lived objects, which the default would scan again and again.
    gc.set_threshold(20_000, 50)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Imported here, so that a signal during start-up also ends cleanly.
        _import_what_every_command_needs()
        from .sim._cli.app import run_command_line

        status = run_command_line()
    except KeyboardInterrupt:
        print("stopped", file=sys.stderr)
        status = 1
    # Or Python would search numba and matplotlib for garbage on its way out, for half a second.
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
