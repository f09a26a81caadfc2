"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, value or option that rbfit cannot use. The message names the cause and the remedy."""
