"""A trained model: everything that a Decoder needs, and no running state."""

from dataclasses import dataclass, replace

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.member import FinishedTrial, Member
from bci_stream.decoding.spectra import ClassSpectra
from bci_stream.features.extractor import FeatureExtractor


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

    @property
    def feature_sets(self) -> set[str]:
        """Those that its parts read."""
        return {*(member.feature_set for member in self.members), *self.rule.feature_sets(self.config)}

    def new_extractor(self) -> FeatureExtractor:
        return FeatureExtractor(self.sfreq, self.inputs, self.config, spatial_filters=self.spatial_filters)

    def learned(self, trial: FinishedTrial) -> "Model":
        return replace(self, members=[member.learned(trial) for member in self.members], rule=self.rule.learned(trial))

    def has_levelled_off(self) -> bool:
        return any(member.has_levelled_off() for member in self.members)
