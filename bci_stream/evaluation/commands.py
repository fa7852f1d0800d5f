"""Commands on held-out recordings, through the live Decoder's own stages, and what to say about them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.config import Config
from bci_stream.decoding.intent import Commander, hold_commands
from bci_stream.decoding.verdict import NO_CLASS
from bci_stream.evaluation.splits import Split, stretches
from bci_stream.training.commands import LearnedCommands, learn_commands
from bci_stream.training.spatial import ProjectionFitter
from bci_stream.training.table import FrameTable
from bci_stream.training.tally import Referee, Tally

BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_WORTH_A_SWITCH = 0.15


class HeldOutCommands(NamedTuple):
    own: Tally
    """At the config's budget."""
    sweep: list[Tally]
    """At each of BUDGETS."""


def hold_out_commands(table: FrameTable, split: Split, config: Config, sets: Sequence[str]) -> HeldOutCommands | None:
    """None where commands follow a fixed threshold: without a budget, or without rest to learn from."""
    learned, budget = learn_commands(table, split.train, config, sets), config.evidence.false_per_minute
    if learned is None or budget is None:
        return None
    intent, trials = learned.intent, table.unspoilt(split.train)
    projections = [ProjectionFitter(table, name, trials, config).fit(trials) for name in intent.feature_sets]
    parts = [np.arange(part.start, part.stop) for part in stretches(table, split)]
    leaky = [
        Commander(intent, budget, table.sfreq, table.hop).leaky_scores(
            [projection.apply(table.values, rows) for projection in projections],
            table.samples[rows],
            table.closed[rows],
        )
        for rows in parts
    ]
    referee = Referee(table, np.concatenate(parts), split.test, intent.commands)
    labels = np.append(intent.commands, NO_CLASS)

    def tally(allowed: float) -> Tally:
        held = [hold_commands(scores, intent.threshold(allowed), np.array([NO_CLASS])) for scores in leaky]
        return referee.tally(labels[np.concatenate(held)])

    return HeldOutCommands(tally(budget), list(map(tally, BUDGETS)))


def tally_in_words(tally: Tally) -> str:
    figures = tally.figures()
    delay = f", after {figures['delay']:.1f} s" if tally.n_hits else ""
    words = f"the correct command came first in {figures['hits']:.0%} of the trials{delay}, and a wrong one in "
    words += f"{figures['wrong']:.0%}."
    if tally.rest_seconds >= 10:
        words += (
            f" In {tally.rest_seconds:.0f} s of rest there were {figures['false_per_minute']:.1f} false commands per "
            f"minute, and a command during {figures['rest_commanded']:.1%} of the time."
        )
    return words


def advice(learned: LearnedCommands | None, config: Config, classes: Sequence[str]) -> list[str]:
    """What the budget buys, and what to try if that is little."""
    budget = config.evidence.false_per_minute
    if budget is None or learned is None:
        return []
    curve = learned.intent.trade_off
    at = curve.within(budget)
    lines = [
        f"At a budget of {budget:g} false command{'s' * (budget != 1)} a minute, "
        f"expect about {curve.hits[at]:.0%} hits after "
        f"{curve.delay[at]:.1f} s, and {curve.wrong[at]:.0%} wrong commands."
        if learned.intent.is_reliable
        else "It will give almost no commands, since they would be no better than guesses."
    ]
    gain = curve.hits[at] - curve.wrong[at] if learned.intent.is_reliable else 0.0
    best = max(learned.switches, key=learned.switches.__getitem__, default=None)
    if best is not None and learned.switches[best] > gain + _WORTH_A_SWITCH:
        lines.append(
            f"A switch would serve better: {classes[best]} alone against rest gives {learned.switches[best]:.0%} "
            f"hits. Train with --switch {classes[best]}."
        )
    return lines
