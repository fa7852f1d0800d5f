"""Sharing the first run's compilation with a second process.

numba compiles one kernel at a time in a process. A command needs its features' kernels first, so the helper starts
with those that come last, and leaves them in the cache.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bci_stream.config import Config


@contextmanager
def compiling_ahead(config: "Config | None" = None) -> Iterator[None]:
    """If kernels turn out to be missing during the block, have another core compile those that decoding will need.

    With a config, also those of training.
    """
    from bci_stream.kernels.cache import cache_folder
    from bci_stream.kernels.watching import CompilationListener
    from bci_stream.workers import count_cores, start_module

    with ExitStack() as stack:
        is_wanted = count_cores(-1) > 1 and cache_folder() is not None

        def start_helper(part: str) -> None:
            nonlocal is_wanted
            if is_wanted:
                is_wanted = False
                words = [config.model_dump_json(exclude={"parameters"})] if config else []
                helper = stack.enter_context(start_module(__name__, *words))
                stack.callback(helper.kill)

        with CompilationListener(start_helper).installed():
            yield


def _rehearse_decoding() -> None:
    """Run the last kernels of a hop once, on made-up numbers."""
    import numpy as np

    from bci_stream.config import Config
    from bci_stream.decoding.commands.budget import BudgetRule
    from bci_stream.decoding.commands.rest import RestDetector
    from bci_stream.decoding.commands.rule import permitted
    from bci_stream.decoding.evidence import Calibration, Evidence
    from bci_stream.decoding.frames import FeatureFrames
    from bci_stream.features.recentring import UNCENTRED, load_kernel

    load_kernel()  # The slowest to compile, which a Decoder therefore leaves until the end.
    ones, samples = np.ones(1), np.zeros(1, int)
    frames = FeatureFrames({UNCENTRED: np.ones((1, 1), np.float32)}, samples, samples, np.zeros(1, bool))
    rule = BudgetRule(RestDetector.untrained(np.ones((1, 1))), samples, 1.0, 1.0, ones)
    commander = rule.start(Config(), 1.0, 1)
    permitted(commander.push(frames, np.ones((1, 1))), samples, frames)
    calibration = Calibration(ones, ones, ones, 1.0, 1.0, np.zeros(2), 2)
    Evidence([calibration], Config().evidence, 1.0, 1).push(np.zeros((1, 1, 2)), samples, samples)


def _rehearse_training(config: "Config") -> None:
    """Run each kernel of training once, on made-up numbers."""
    import numpy as np

    from bci_stream.config import Config
    from bci_stream.decoding.bank.estimators import Examples, fit_estimator
    from bci_stream.decoding.bank.projection import Projection
    from bci_stream.decoding.bank.scorers import scores_of
    from bci_stream.decoding.decoder import Decoder
    from bci_stream.features.extractor import FeatureExtractor
    from classifiers.registry import BUILT_IN

    examples = Examples(np.eye(4), np.arange(4) % 2, np.arange(4))
    for name in reversed(config.classifiers):
        if name in BUILT_IN:
            scores_of(fit_estimator(name, Config(), examples), examples.features, 2)
    if "covariance" in config.features:
        Projection(np.ones((1, 1, 1)))(np.ones((1, 1), np.float32))
    Decoder.generic(256, ["C3", "C4"])
    for spectrum in ("LS", "HS"):
        FeatureExtractor(256, ["C3"], Config(features=(spectrum,)))


if __name__ == "__main__":
    from bci_stream.config import Config

    gc.set_threshold(50_000)
    _rehearse_decoding()
    for settings in sys.argv[1:]:
        _rehearse_training(Config.model_validate_json(settings))
