"""A model is everything that a Decoder needs, without running state. Some models need no recording to be made."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bci_stream.arrays import FloatArray
from bci_stream.config import Config, load_config
from bci_stream.decoding.adaptive.member import AdaptiveMember
from bci_stream.decoding.adaptive.trials import BinnedTrials, no_prints, prints_of, with_prints
from bci_stream.decoding.commands.budget import BudgetRule
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.generic import HANDS, KINDS, KNOWN, lacking_electrodes, population_of
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, LenientExtractor
from bci_stream.features.montage import around_motor_areas, scalp_places
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space, rhythm_bands
from bci_stream.features.viewing import ClassSpectra
from bci_stream.limits import check_layout
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import is_resting

# For a config without a budget. Before any trial probabilities are modest, and hardly ever hold 0.8.
_THRESHOLD = 0.75


@dataclass(frozen=True)
class Model:
    config: Config
    sfreq: float
    ch_names: list[str]
    """The channels of the training recording."""
    inputs: list[str]
    """The channels among those that the features rest on."""
    classes: list[str]
    commands: list[str]
    """The classes that can be commands."""
    members: list[Member]
    rule: CommandRule
    spatial_filters: FloatArray | None = None
    spectra: ClassSpectra | None = None
    gate_bounds: FloatArray | None = None
    seen: FloatArray = field(default_factory=no_prints)
    """The prints of the trials that it has learned from, and that any model it started from has."""
    takes_millivolts: bool = False
    """Whether it needs a signal that looks like millivolts as it is stored, which is how it was trained."""

    @property
    def feature_sets(self) -> set[str]:
        """The feature sets that its members and its rule read."""
        return {*(member.feature_set for member in self.members), *self.rule.feature_sets(self.config)}

    def new_extractor(self) -> FeatureExtractor:
        return LenientExtractor(self.sfreq, self.inputs, self.config, spatial_filters=self.spatial_filters)

    def learned(self, trial: FinishedTrial) -> "Model":
        seen = self.seen
        if RECENTRED in trial.frames.sets:
            binned = BinnedTrials.one(trial.frames.sets[RECENTRED], trial.times, trial.label)
            seen = with_prints(seen, prints_of(binned, Space.of(self.sfreq, self.inputs, self.config)))
        members = [member.learned(trial) for member in self.members]
        return replace(self, members=members, rule=self.rule.learned(trial), seen=seen)

    def has_levelled_off(self) -> bool:
        return any(member.has_levelled_off() for member in self.members)


def generic_classes(classes: Sequence[str]) -> tuple[str, ...]:
    if isinstance(classes, str) or len(set(classes)) < max(len(classes), 2) or not set(classes) <= set(KNOWN):
        raise BciStreamError(
            f"The generic decoder takes two or more different classes among {', '.join(KNOWN)}, as in "
            f"generic:fists,feet. It was given {classes if isinstance(classes, str) else list(classes)!r}."
        )
    return tuple(classes)


def generic_model(
    sfreq: float, ch_names: Sequence[str], source: str = "the signal", classes: Sequence[str] = HANDS
) -> Model:
    """Make the generic model. It uses the electrodes over and around the motor areas, and no others."""
    if lacking := lacking_electrodes(scalp_places(ch_names), generic_classes(classes)):
        raise BciStreamError(
            f"The generic decoder for {' and '.join(classes)} needs {'; and '.join(lacking.values())}. But {source} "
            f"has no electrode over the {' or the '.join(lacking)} motor area: it has {name_list(list(ch_names))}. "
            "If those names are wrong or missing, give them all, in order, with --channels. Otherwise train a model."
        )
    return untrained_model(sfreq, ch_names, list(classes), load_config())


def untrained_model(sfreq: float, ch_names: Sequence[str], classes: Sequence[str], config: Config) -> Model:
    """Make a model of the adaptive member alone.

    Where the generic decoder cannot serve, it is undecided until it has learned.
    """
    check_layout(sfreq, len(ch_names))
    config = config.updated(
        features=["covariance"],
        covariance={"bands": rhythm_bands(sfreq)},
        training={"spatial_filters": 0},
        evidence={} if config.evidence.confirm else {"threshold": _THRESHOLD, "confirm": False},
    )
    inputs = ch_names
    is_served = set(classes) & set(KINDS) and not lacking_electrodes(scalp_places(ch_names), classes)
    if config.conditioning.channels == "sensorimotor" and is_served:
        inputs = around_motor_areas(ch_names)
    probe = LenientExtractor(sfreq, inputs, config)
    commands = [label for label in classes if not is_resting(label)]
    members = [AdaptiveMember.untrained(probe, classes, population_of(config), has_say=True)]
    names = list(ch_names), probe.used_channels, list(classes), commands
    rule = BudgetRule.untrained(probe, classes, commands) if config.evidence.false_per_minute else ThresholdRule()
    return Model(probe.config, probe.sfreq, *names, [*members], rule)


def able_to_learn(model: Model) -> Model:
    """Return the model, with a member that learns in use if it has none."""
    if any(member.learns for member in model.members):
        return model
    model.config.evidence.paradigm.check_can_learn("learn in use")
    member = AdaptiveMember.untrained(model.new_extractor(), model.classes, population_of(model.config), has_say=False)
    return replace(model, members=[*model.members, member])
