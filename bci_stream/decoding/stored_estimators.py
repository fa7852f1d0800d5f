"""Getting a model file's estimators back: as they were stored where that is safe, else by fitting them again.

Compiled code must never see a stranger's arrays unchecked. Those of the built-in classifiers are checked when their
scorers are made. Those of other classifiers cannot be, so they are loaded only from a trusted file.
"""

import logging
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from io import BytesIO

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import Config
from bci_stream.decoding.member import Member, fit_estimator, new_estimator
from bci_stream.decoding.refitting import fit_within_limits
from bci_stream.decoding.scorers import scores_of
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_MODEL_BYTES
from classifiers.registry import BUILT_IN

log = logging.getLogger(__name__)

CHECKED_ROWS = 16


@dataclass(frozen=True)
class StoredMember:
    member: Member
    """Without its estimator."""
    estimator: bytes
    check: FloatArray
    """The `check_scores` that it gave when it was saved."""


def check_scores(member: Member) -> FloatArray:
    return scores_of(member.scorer, member.examples.features[:CHECKED_ROWS], len(member.calibration.mean_score))


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
        raise BciStreamError("It unpacks to more than 1 GB, which no model does.")


def restore_members(stored: Sequence[StoredMember], config: Config, trust: bool) -> list[Member]:
    loaded = [_loaded(one, config, trust) for one in stored]
    lacking = [one.member for one, member in zip(stored, loaded, strict=True) if member is None]
    jobs = [(member.classifier, config, member.examples) for member in lacking]
    refitted = iter([fit_estimator(*job) for job in jobs] if trust or not jobs else fit_within_limits(jobs))
    members = []
    for one, member in zip(stored, loaded, strict=True):
        if member is None:
            member = replace(one.member, estimator=next(refitted))
            if not _scores_as_stored(member, one):
                log.warning(f"{member.name} was fitted again to its stored rows, and its scores differ from before.")
        members.append(member)
    return members


def _scores_as_stored(member: Member, stored: StoredMember) -> bool:
    scores = check_scores(member)
    return scores.shape == stored.check.shape and np.allclose(scores, stored.check, rtol=1e-4, atol=1e-6)


def _loaded(stored: StoredMember, config: Config, trust: bool) -> Member | None:
    from skops import io as skops

    name = stored.member.classifier
    if not trust and name not in BUILT_IN:
        return None
    kind = type(new_estimator(name, config))
    try:
        with zipfile.ZipFile(BytesIO(stored.estimator)) as inner:
            check_unpacked_size(inner)
        trusted = skops.get_untrusted_types(data=stored.estimator) if trust else [f"{kind.__module__}.{kind.__name__}"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            member = replace(stored.member, estimator=skops.loads(stored.estimator, trusted=trusted))
            if (trust or type(member.estimator) is kind) and _scores_as_stored(member, stored):
                return member
    except Exception as error:  # A later scikit-learn can fail on an old estimator in any way.
        log.info(f"The stored estimator of {stored.member.name} does not load ({error}).")
    return None
