"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""

MISTAKE = 2  # the exit status for bad input


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show to the user as it is."""
