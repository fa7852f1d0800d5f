"""The one exception that stands for a user's mistake."""


class BciStreamError(ValueError):
    """Bad input, as a kind of `ValueError`. The message names the cause and the cure."""


def missing_extra(need: str, extra: str) -> BciStreamError:
    """`need` is a clause such as "Boards need BrainFlow"."""
    return BciStreamError(f'{need}. In the checkout, run: pip install ".[{extra}]"')


def in_words(error: Exception) -> str:
    """The system's errors are given as the file and the cause, without their number."""
    if not isinstance(error, OSError):
        return str(error)
    return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
