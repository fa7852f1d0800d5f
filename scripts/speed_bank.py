"""The `bank` preset beside `default` on PhysioNet's 64-channel montage: the cost of a hop, and of training.

It uses subject 7's runs if BCI_STREAM_DATA names the folder of public recordings, and else the simulated subject
spread over the same cap. speed.py includes this table.
"""

import os
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits
from timing import Step, side_by_side

from bci_stream.config import load_config
from bci_stream.decoding.bank.member import BankMember
from bci_stream.decoding.bank.scorers import general_scores
from bci_stream.decoding.decoder import Decoder
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulator import simulate
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import train

CAP = (
    "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 "
    "F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)


def three_runs() -> list[Recording]:
    if folder := os.environ.get("BCI_STREAM_DATA"):
        return [read_recording(Path(folder, f"physionet-mi/S007R{run:02}.edf")) for run in (4, 8, 12)]
    random = np.random.default_rng(0)
    mixing = random.normal(0, 0.4, (8, 64))
    runs = (simulate(15, sfreq=160, seed=seed) for seed in range(3))
    return [
        replace(run, samples=run.data @ mixing + random.normal(0, 3, (run.n_samples, 64)), ch_names=CAP.split())
        for run in runs
    ]


def through_scikit_learn(decoder: Decoder) -> Decoder:
    """The same fitted members, scored as plug-ins are."""
    members = [replace(member) for member in decoder.model.members if isinstance(member, BankMember)]
    for member in members:
        vars(member)["scorer"] = partial(general_scores, member.estimator)
    return Decoder(replace(decoder.model, members=[*members]))


def a_hop(decoder: Decoder, run: Recording) -> Step:
    hop = decoder.extractor.hop
    decoder.push(run.data)
    chunks = cycle(run.read(0, 1000 * hop).reshape(1000, hop, -1))
    return lambda: decoder.push(next(chunks))


def as_the_command(runs: list[Recording], preset: str, n_jobs: int = -1) -> None:
    with TemporaryDirectory() as folder:
        train_and_assess(SubjectData(runs, load_config(preset)), Path(folder, "model.bci"), n_jobs)


def bank_table() -> None:
    runs, presets = three_runs(), ("bank", "default")
    decoders = {preset: train(runs[:2], preset) for preset in presets}
    decoders["bank through scikit-learn"] = through_scikit_learn(decoders["bank"])
    with threadpool_limits(1):
        times = side_by_side({f"a hop of {name}": a_hop(decoder, runs[2]) for name, decoder in decoders.items()}, 12)
    trainings: dict[str, Step] = {f"training {name}": partial(train, runs, name) for name in presets}
    trainings |= {f"training and validating {name}": partial(as_the_command, runs, name) for name in presets}
    trainings["the same on one core"] = partial(as_the_command, runs, "bank", 1)
    times |= side_by_side(trainings, 3, 1e-3)
    print("| this | against | ms | ratio |\n| --- | --- | ---: | ---: |")
    for pair in (
        ("a hop of bank", "a hop of default"),
        ("a hop of bank through scikit-learn", "a hop of bank"),
        ("training bank", "training default"),
        ("training and validating bank", "training and validating default"),
        ("training and validating bank", "the same on one core"),
    ):
        first, second = (float(np.median(times[name])) / 1000 for name in pair)
        print(f"| {' | '.join(pair)} | {first:.4g} / {second:.4g} | {first / second:.2f} |")


if __name__ == "__main__":
    bank_table()
