"""The command line that both benchmarks have."""

from __future__ import annotations

import argparse
from collections.abc import Collection


def chosen_sections(program: str, names: Collection[str]) -> tuple[list[str], bool]:
    """Return the sections that the user asks for, and whether to shorten their inputs."""
    parser = argparse.ArgumentParser(f"python -m {program}")
    listed = ", ".join(names)
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"Any of {listed}. The word before a hyphen stands for all that begin with it.",
    )
    parser.add_argument(
        "--short", action="store_true", help="Cut the inputs short, only to see that all runs."
    )
    given = parser.parse_args()

    def meant(word: str) -> list[str]:
        found = [name for name in names if word in (name, name.partition("-")[0])]
        return found or parser.error(f"no section {word!r}; there are {listed}")

    chosen = [name for word in given.sections for name in meant(word)] or names
    if given.short:
        print("The inputs are cut short, so these figures mean nothing.\n")
    return list(dict.fromkeys(chosen)), given.short
