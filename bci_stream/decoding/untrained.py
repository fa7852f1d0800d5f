"""Models that need no recording: `generic`, and the start of a calibration with feedback."""

from collections.abc import Sequence
from dataclasses import replace

from bci_stream.config import Config, load_config
from bci_stream.decoding.adaptive.knowledge import Knowledge, lacking_sides, shipped_knowledge
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.prior import Prior
from bci_stream.decoding.adaptive.space import rhythm_bands
from bci_stream.decoding.adaptive.stage import AdaptiveFeatures
from bci_stream.decoding.adaptive.trials import Trials
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.montage import around_motor_areas, scalp_places
from bci_stream.limits import check_layout
from bci_stream.signals.channels import name_list
from bci_stream.signals.cues import RESTING

GENERIC, GENERIC_CLASSES = "generic", ("left", "right")
# Before any trial probabilities are modest, and hardly ever hold 0.8. `Verdict` raises this as they grow surer.
_THRESHOLD = 0.75


def generic_model(
    sfreq: float, ch_names: Sequence[str], source: str = "the signal", knowledge: Knowledge | None = None
) -> Model:
    """Left against right hand. It uses the electrodes over and around the motor areas, and no others."""
    if lacking := lacking_sides(scalp_places(ch_names)):
        where = " or the ".join(lacking)
        raise BciStreamError(
            f"The generic decoder compares the two motor areas, and {source} has no electrode over the {where} one. "
            f"It needs C3 and C4, or their neighbours from FC5 to CP6, and found {name_list(list(ch_names))}. "
            "If those names are wrong or missing, give them all, in order, with --channels. Otherwise train a model."
        )
    return untrained_model(sfreq, ch_names, GENERIC_CLASSES, load_config(), knowledge)


def untrained_model(
    sfreq: float, ch_names: Sequence[str], classes: Sequence[str], config: Config, knowledge: Knowledge | None = None
) -> Model:
    """The adaptive member alone. Where the generic decoder cannot serve, it is undecided until it has learned."""
    check_layout(sfreq, len(ch_names))
    config = config.updated(
        features=["covariance"],
        covariance={"bands": rhythm_bands(sfreq)},
        training={"spatial_filters": 0},
        evidence={"threshold": _THRESHOLD},
    )
    inputs = ch_names
    if config.conditioning.channels == "sensorimotor" and not lacking_sides(scalp_places(ch_names)):
        inputs = around_motor_areas(ch_names)
    probe = FeatureExtractor(sfreq, inputs, config)
    commands = [label for label in classes if label not in RESTING]
    model = Model(probe.config, probe.sfreq, list(ch_names), probe.used_channels, list(classes), [], None, None)
    return with_adaptive(replace(model, commands=commands), knowledge)


def with_adaptive(model: Model, knowledge: Knowledge | None = None) -> Model:
    """The model, with an adaptive member that has seen no trial if it has none."""
    if model.adaptive:
        return model
    extractor = FeatureExtractor(model.sfreq, model.inputs, model.config, spatial_filters=model.spatial_filters)
    space = AdaptiveFeatures(extractor).space
    prior = Prior.generic(knowledge or shipped_knowledge(), space, model.classes)
    # Beside trained members it must first earn its say, since nothing has shown that the generic rule suits them.
    prior = replace(prior, worth=0) if model.members else prior
    return replace(model, adaptive=Adaptive.fitted(space, prior, Trials.none(space.size)))
