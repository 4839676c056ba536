"""The command's entry point: subcommands, logging and exit codes."""

import gc
import importlib
import logging
import sys
from typing import Any

import click

from udpsa_pandapower._version import __version__
from udpsa_pandapower.errors import UdpsaError

# Each is the ``command`` of the module of that name.
_COMMANDS = (
    "farms",
    "certify",
    "modes",
    "batch",
    "advise",
    "fit",
    "backtest",
    "plan",
    "scan",
    "check-model",
    "reproduce",
)
# At Python's own threshold, a fifth of the start goes to searching the libraries for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"{__package__}.{cmd_name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UdpsaError as error:
            if ctx.params["verbose"]:
                logging.getLogger(__name__).debug("raised here:", exc_info=error)
            raise _BadInput(str(error)) from error


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__)
@click.option("-v", "--verbose", is_flag=True, help="Log each step, and pandapower's messages, to stderr.")
def main(verbose: bool) -> None:
    """Certify the small-signal stability of wind farms in a pandapower net.

    Exit codes: 0 when the analysis ran, 2 for bad input, and with --strict 3 when not certified.
    """
    gc.set_threshold(max(gc.get_threshold()[0], _OBJECTS_BETWEEN_COLLECTIONS))
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page cannot print the Greek symbols.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.basicConfig(level=logging.INFO if verbose else logging.ERROR, format="%(message)s", force=True)
    logging.captureWarnings(True)
    logging.getLogger("udpsa_pandapower").setLevel(logging.DEBUG if verbose else logging.WARNING)
