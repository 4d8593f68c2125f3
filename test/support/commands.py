"""The `betamhe` command, as a user runs it."""

from click.testing import CliRunner
from support.programs import our_program

from betamhe_ros.cli.main import main

BETAMHE = our_program("betamhe")


def betamhe(*arguments, status=0):
    """What it printed. It runs in this process, which spares each call a second of imports."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
