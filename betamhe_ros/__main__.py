"""`python -m betamhe_ros` is the `betamhe` command."""

from betamhe_ros.cli.main import main

if __name__ == "__main__":
    main(prog_name="betamhe")
