"""Models that need no recording: `generic`, and the start of a calibration with feedback."""

from collections.abc import Sequence
from dataclasses import replace

from bci_stream.config import Config, load_config
from bci_stream.decoding.adaptive.generic import lacking_sides
from bci_stream.decoding.adaptive.member import AdaptiveMember
from bci_stream.decoding.commands.budget import BudgetRule
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.montage import around_motor_areas, scalp_places
from bci_stream.features.space import rhythm_bands
from bci_stream.limits import check_layout
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import RESTING

GENERIC, GENERIC_CLASSES = "generic", ("left", "right")
# For a config without a budget. Before any trial probabilities are modest, and hardly ever hold 0.8.
_THRESHOLD = 0.75


def generic_model(sfreq: float, ch_names: Sequence[str], source: str = "the signal") -> Model:
    """Left against right hand. It uses the electrodes over and around the motor areas, and no others."""
    if lacking := lacking_sides(scalp_places(ch_names)):
        where = " or the ".join(lacking)
        raise BciStreamError(
            f"The generic decoder compares the two motor areas, and {source} has no electrode over the {where} one. "
            f"It needs C3 and C4, or their neighbours from FC5 to CP6, and found {name_list(list(ch_names))}. "
            "If those names are wrong or missing, give them all, in order, with --channels. Otherwise train a model."
        )
    return untrained_model(sfreq, ch_names, GENERIC_CLASSES, load_config())


def untrained_model(sfreq: float, ch_names: Sequence[str], classes: Sequence[str], config: Config) -> Model:
    """The adaptive member alone. Where the generic decoder cannot serve, it is undecided until it has learned."""
    check_layout(sfreq, len(ch_names))
    config = config.updated(
        features=["covariance"],
        covariance={"bands": rhythm_bands(sfreq)},
        training={"spatial_filters": 0},
        evidence={"threshold": _THRESHOLD, "false_per_minute": config.evidence.false_per_minute},
    )
    inputs = ch_names
    if config.conditioning.channels == "sensorimotor" and not lacking_sides(scalp_places(ch_names)):
        inputs = around_motor_areas(ch_names)
    probe = FeatureExtractor(sfreq, inputs, config)
    commands = [label for label in classes if label not in RESTING]
    members = [AdaptiveMember.untrained(probe, classes, has_say=True)]
    names = list(ch_names), probe.used_channels, list(classes), commands
    rule = BudgetRule.untrained(probe, classes, commands) if config.evidence.false_per_minute else ThresholdRule()
    return Model(probe.config, probe.sfreq, *names, [*members], rule)


def able_to_learn(model: Model) -> Model:
    """The model, with a member that learns in use if it has none."""
    if any(member.learns for member in model.members):
        return model
    member = AdaptiveMember.untrained(model.new_extractor(), model.classes, has_say=False)
    return replace(model, members=[*model.members, member])
