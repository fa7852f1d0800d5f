"""The one exception that stands for a user's mistake."""


class BciStreamError(ValueError):
    """Bad input, as a kind of `ValueError`. The message names the cause and the cure."""


def missing_extra(need: str, extra: str) -> BciStreamError:
    """`need` is a clause such as "Boards need BrainFlow"."""
    return BciStreamError(f'{need}. In the checkout, run: pip install ".[{extra}]"')
