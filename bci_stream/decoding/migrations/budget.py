"""The budget rule of models of format 3. They keep their detector, and get the threshold that is usual over people."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.decoding.commands.budget import BudgetRule, Measurement
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.member import Member
from bci_stream.decoding.stored import Stored

_BUDGETS = 4.0 ** np.arange(-2, 4)
"""The file says what share of the attempts were answered at each of these."""


class UnmeasuredBudget(CommandRule):
    @classmethod
    def load(cls, stored: Stored, members: Sequence[Member]) -> BudgetRule:  # type: ignore[override]
        detected = np.clip(stored.floats("detected", None, len(_BUDGETS)), 0, 1)
        delay = float(stored.floats("delay"))
        nothing = Measurement.none()
        curves = []
        for row, shares in enumerate(detected):
            rates = nothing.rest.rates(is_checked=not row and len(detected) > 2)
            answered = np.interp(np.log(rates), np.log(_BUDGETS), shares)
            curves.append((nothing.rest.n_false, answered, nothing.delays + delay))
        added = {"measurements": np.array(curves), "rest_seconds": np.zeros(len(curves))}
        return BudgetRule.load(replace(stored, read=lambda name: added.get(name, stored.read(name))), members)
