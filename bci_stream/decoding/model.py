"""A trained model: everything that a Decoder needs, and no running state."""

from dataclasses import dataclass, field, replace

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.adaptive.trials import BinnedTrials
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.seen import no_prints, prints_of, with_prints
from bci_stream.decoding.spectra import ClassSpectra
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space


@dataclass(frozen=True)
class Model:
    config: Config
    sfreq: float
    ch_names: list[str]
    """The channels of the training recording."""
    inputs: list[str]
    """Those of them that the features rest on."""
    classes: list[str]
    commands: list[str]
    """Those of them that can be commands."""
    members: list[Member]
    rule: CommandRule
    spatial_filters: FloatArray | None = None
    spectra: ClassSpectra | None = None
    gate_bounds: FloatArray | None = None
    seen: FloatArray = field(default_factory=no_prints)
    """The prints of the trials that it has learned from, and that any model it started from has."""

    @property
    def feature_sets(self) -> set[str]:
        """Those that its parts read."""
        return {*(member.feature_set for member in self.members), *self.rule.feature_sets(self.config)}

    def new_extractor(self) -> FeatureExtractor:
        return FeatureExtractor(self.sfreq, self.inputs, self.config, spatial_filters=self.spatial_filters)

    def learned(self, trial: FinishedTrial) -> "Model":
        seen = self.seen
        if RECENTRED in trial.frames.sets:
            binned = BinnedTrials.one(trial.frames.sets[RECENTRED], trial.times, trial.label)
            seen = with_prints(seen, prints_of(binned, Space.of(self.sfreq, self.inputs, self.config)))
        members = [member.learned(trial) for member in self.members]
        return replace(self, members=members, rule=self.rule.learned(trial), seen=seen)

    def has_levelled_off(self) -> bool:
        return any(member.has_levelled_off() for member in self.members)
