"""The entry point: loads the one subcommand that is asked for, and turns mistakes into messages."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys
from typing import Any, NoReturn

import click

from betamhe_ros.cli.encoding import spell_out_what_cannot_be_shown
from betamhe_ros.cli.signals import Interrupted, raising_on_signals
from betamhe_ros.errors import MISTAKE, InputError
from betamhe_ros.formats.bundled import version
from betamhe_ros.threads import hold_blas_to_one_thread

_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000

# Listed here so that --help need not import every subcommand.
_COMMANDS = {
    "replay": "Localize bags or incidents, and judge the poses.",
    "compare": "Put β-MHE and its baselines through every fault.",
    "map": "Make the map of a site from one drive.",
    "calibrate": "Fit noise, timing, mounting and map to recorded drives.",
    "tune": "Choose β and the horizon from recorded drives.",
    "reproduce": "Run one of the paper's experiments.",
    "simulate": "Make a simulated bag and its map.",
    "convert": "Turn a published warehouse recording into a bag.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"betamhe_ros.cli.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # A launch file starts us as a node, and so appends arguments that are meant for ROS.
        own = args[: args.index("--ros-args")] if "--ros-args" in args else args
        return super().parse_args(ctx, own)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Collecting garbage among all that SciPy and matplotlib import, as they load and again
        # at the exit, would take a quarter of a short replay.
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def main(self, *args: Any, **kwargs: Any) -> NoReturn:  # type: ignore[override]
        hold_blas_to_one_thread()
        spell_out_what_cannot_be_shown()
        with raising_on_signals():
            try:
                kwargs["standalone_mode"] = False
                status: int | None = super().main(*args, **kwargs)
            except click.UsageError as error:
                hint = f" See '{error.ctx.command_path} --help'." if error.ctx else ""
                _fail(f"error: {error.format_message()}{hint}", MISTAKE)
            except click.ClickException as error:
                _fail(f"error: {error.format_message()}", error.exit_code)
            except (InputError, OSError) as error:
                _fail(f"error: {error}", MISTAKE)
            except (click.Abort, KeyboardInterrupt) as error:
                _fail("interrupted", Interrupted.status_of(error.__context__ or error))
        sys.exit(status or 0)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"betamhe: {message}", err=True)
    sys.exit(status)


@click.group(
    "betamhe",
    cls=_Commands,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option("--version", "tell_version", is_flag=True, help="Show the version and exit.")
@click.pass_context
def main(context: click.Context, tell_version: bool) -> None:
    """Localize a vehicle on landmarks and walls by β-divergence moving horizon estimation."""
    if tell_version:
        click.echo(f"betamhe {version()}")
        context.exit()
    if context.invoked_subcommand is None:
        click.echo(context.get_help())
