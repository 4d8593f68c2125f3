"""The `betamhe` command: one small module for each subcommand."""
