import json
import pickle
import sys
import zipfile
from io import BytesIO

import numpy as np
import pytest

from bci_stream import BciStreamError, Decoder, load_config, simulate, train
from classifiers import classifier_names

LATER = simulate(2, seed=5)
PLUG_IN = "from sklearn.naive_bayes import GaussianNB\n\nclass Mine(GaussianNB):\n    pass\n"


def rewritten(model, target, changes):
    """A copy of the model in which `changes` maps a member's name to a function of its bytes."""
    with zipfile.ZipFile(model) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            new.writestr(member, changes.get(member, bytes)(old.read(member)))
    return target


def with_header(**entries):
    return {"model.json": lambda raw: json.dumps(json.loads(raw) | entries)}


def npy(array):
    buffer = BytesIO()
    np.save(buffer, array)
    return lambda _: buffer.getvalue()


def test_every_classifier_comes_back_with_the_same_decisions(tmp_path):
    names = [*classifier_names(), "sklearn.ensemble.RandomForestClassifier", "sklearn.linear_model.RidgeClassifier"]
    parameters = {name: {"n_folds": 2} for name in names if name.startswith(("svm", "mlp", "nn"))}
    parameters["sklearn.ensemble.RandomForestClassifier"] = {"n_estimators": 5}
    training = {"frames_per_trial": 2, "spatial_filters": 2, "folds": 2}
    decoder = train(
        simulate(10), load_config(features=["covariance"], classifiers=names, parameters=parameters, training=training)
    )
    decoder.save(tmp_path / "all.bci")
    loaded = Decoder.load(tmp_path / "all.bci")
    np.testing.assert_array_equal(
        loaded.predict(LATER).member_probabilities, decoder.predict(LATER).member_probabilities
    )
    assert [path.name for path in tmp_path.iterdir()] == ["all.bci"]


def test_an_estimator_that_does_not_load_is_fitted_again_and_a_pickle_never_runs(decoder, model, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    changes = {"members/0/estimator.skops": lambda _: pickle.dumps(Trap())}
    loaded = Decoder.load(rewritten(model, tmp_path / "old.bci", changes))
    np.testing.assert_allclose(loaded.predict(LATER).probabilities, decoder.predict(LATER).probabilities, atol=1e-9)
    changes = {"members/0/gains.npy": npy(np.array([Trap()], object))}
    with pytest.raises(BciStreamError, match="damaged"):
        Decoder.load(rewritten(model, tmp_path / "trap.bci", changes))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["lab_plug_in.Mine", "mine"])
def test_a_third_partys_classifier_is_not_imported_without_trust(tmp_path, monkeypatch, name):
    (tmp_path / "lab_plug_in.py").write_text(PLUG_IN)
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text("[bci_stream.classifiers]\nmine = lab_plug_in:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "mine" in classifier_names()
    decoder = train(simulate(10), load_config(features=["bandpower"], classifiers=[name]))
    decoder.save(tmp_path / "mine.bci")
    del sys.modules["lab_plug_in"]
    with pytest.raises(BciStreamError, match="--trust"):
        Decoder.load(tmp_path / "mine.bci")
    assert "lab_plug_in" not in sys.modules
    assert Decoder.load(tmp_path / "mine.bci", trust=True).predict(LATER).labels == decoder.predict(LATER).labels
    del sys.modules["lab_plug_in"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_header(version=99), "newer model format 99"),
        (with_header(format="other"), "not a model file"),
        (with_header(inputs=["C3"]), r"bad\.bci"),
        (with_header(classes=["a", "b", "c"]), "damaged"),
        (with_header(members=[]), "damaged"),
        ({"model.json": lambda raw: raw[:50]}, "damaged"),
        ({"members/1/filters.npy": npy(np.ones((6, 4, 9)))}, "damaged"),
        ({"members/0/gains.npy": npy(np.ones(0))}, "damaged"),
        ({"members/0/limit.npy": npy(np.array(np.nan))}, "damaged"),
    ],
)
def test_a_model_whose_parts_do_not_fit_is_refused(model, tmp_path, changes, message):
    with pytest.raises(BciStreamError, match=message):
        Decoder.load(rewritten(model, tmp_path / "bad.bci", changes))


def test_a_cut_or_corrupted_file_is_refused(model, tmp_path):
    raw = model.read_bytes()
    middle = len(raw) // 2
    for damaged in (b"", raw[:middle], raw[:middle] + bytes(64) + raw[middle + 64 :], b"hello"):
        (tmp_path / "bad.bci").write_bytes(damaged)
        with pytest.raises(BciStreamError, match=r"bad\.bci"):
            Decoder.load(tmp_path / "bad.bci")
