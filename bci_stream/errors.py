"""The one exception that stands for a user's mistake."""


class BciStreamError(ValueError):
    """Bad input. The message names the cause and the cure, and is shown without a traceback."""
