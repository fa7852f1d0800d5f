"""What to say about commands."""

from collections.abc import Iterable

from bci_stream.config import Config
from bci_stream.decoding.commands.rule import switch_in_words
from bci_stream.decoding.commands.tally import Tally, total
from bci_stream.decoding.decoder import Decoder
from bci_stream.text import counted

BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


def uncued_in_words(config: Config, tallies: Iterable[Tally], moments: Iterable[tuple[int, int]]) -> str:
    """What to expect with no cues: of the commands or, for states, of the decision at any moment."""
    if not config.evidence.states:
        return tally_in_words(total(tallies))
    n_right, n_decisions = map(sum, zip(*moments, strict=True))
    return f"the state was right {n_right / n_decisions:.0%} of the time, from a window after each state's start."


def tally_in_words(tally: Tally) -> str:
    figures = tally.figures()
    delay = f", after {figures['delay']:.1f} s" if tally.n_hits else ""
    words = f"the correct command came first in {figures['hits']:.0%} of the trials{delay}, and a wrong one in "
    words += f"{figures['wrong']:.0%}."
    if tally.rest_seconds >= 10:
        rate = figures["false_per_minute"]
        words += f" In {tally.rest_seconds:.0f} s of rest, {rate:.1f} false commands per minute began."
        if tally.commanded_seconds:
            words += (
                f" Counting those that lingered after a trial, one was on for {figures['rest_commanded']:.0%} of it."
            )
    return words


def advice(decoder: Decoder) -> list[str]:
    """What the budget buys."""
    budget, forecast = decoder.back_end.budget, decoder.back_end.forecast()
    if budget is None or forecast is None:
        return []
    words = "It will give almost no commands, since they would be no better than guesses."
    if forecast.hits:
        words = (
            f"At a budget of {counted(budget, 'false command')} a minute, expect about {forecast.hits:.0%} hits after "
            f"{forecast.delay:.1f} s, and {forecast.wrong:.0%} wrong commands."
        )
    return [f"{words} {switch_in_words(forecast, decoder.classes)}".strip()]
