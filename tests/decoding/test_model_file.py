import json
import pickle
import sys
import zipfile
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skops import io as skops

from bci_stream import BciStreamError, Decoder, load_config, simulate, train
from bci_stream.decoding.bank import stored_estimators
from bci_stream.decoding.bank.estimators import fit_estimator
from classifiers import classifier_names
from tests.decoding.forgeries import FORGERIES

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


@pytest.mark.slow
def test_every_classifier_comes_back_with_the_same_decisions(tmp_path):
    names = [*classifier_names(), "sklearn.ensemble.RandomForestClassifier", "sklearn.linear_model.RidgeClassifier"]
    parameters = {name: {"n_folds": 2} for name in names if name.startswith(("svm", "mlp", "nn")) and name != "svm"}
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


@pytest.mark.slow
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
        ({"members/3/posterior/weights.npy": npy(np.ones((3, 2)))}, "damaged"),
        ({"members/3/trials/labels.npy": npy(np.full(24, 2))}, "damaged"),
        ({"members/3/prior/course.npy": npy(np.zeros(12))}, "damaged"),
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


def with_estimator(change, index=0):
    def rewrite(raw):
        estimator = skops.loads(raw, trusted=skops.get_untrusted_types(data=raw))
        change(estimator)
        return skops.dumps(estimator)

    return {f"members/{index}/estimator.skops": rewrite}


@pytest.mark.slow
def test_an_estimator_with_more_classes_than_the_header_never_reaches_a_kernel(decoder, model, tmp_path):
    def widen(estimator):
        estimator.weights_, estimator.offsets_ = np.zeros((len(estimator.weights_), 100_000)), np.zeros(100_000)

    loaded = Decoder.load(rewritten(model, tmp_path / "wide.bci", with_estimator(widen)))
    np.testing.assert_allclose(loaded.predict(LATER).probabilities, decoder.predict(LATER).probabilities, atol=1e-9)
    changes = with_estimator(widen) | {"members/0/check.npy": npy(np.zeros((16, 100_000)))}
    with pytest.raises(BciStreamError, match="damaged"):
        Decoder.load(rewritten(model, tmp_path / "wide.bci", changes))


@pytest.mark.parametrize(("limit", "value", "said"), [("MAX_SECONDS", 3, "3 s"), ("_MAX_BYTES", 2**25, "or 0 GB")])
@pytest.mark.slow
def test_a_file_cannot_ask_for_endless_fitting(tmp_path, monkeypatch, limit, value, said):
    config = load_config(features=["bandpower"], classifiers=["mlp"], parameters={"mlp": {"sizes": [2], "n_steps": 5}})
    train(simulate(10), config).save(tmp_path / "good.bci")
    changes = {
        "model.json": lambda raw: raw.replace(b'"n_steps": 5', b'"n_steps": 5000000000'),
        "members/0/estimator.skops": lambda _: b"",
    }
    monkeypatch.setattr(stored_estimators, "MAX_SECONDS", 1e6)
    monkeypatch.setattr(stored_estimators, limit, value)
    with pytest.raises(BciStreamError, match=rf"more than .*{said}.*--trust"):
        Decoder.load(rewritten(tmp_path / "good.bci", tmp_path / "bad.bci", changes))


@pytest.mark.slow
def test_the_arrays_of_a_plug_in_are_not_loaded_without_trust(tmp_path):
    decoder = train(simulate(10), load_config(features=["bandpower"], classifiers=["sklearn.svm.SVC"]))
    decoder.save(tmp_path / "good.bci")
    forged = with_estimator(lambda pipeline: setattr(pipeline[-1], "_dual_coef_", np.zeros((1, 1))))
    loaded = Decoder.load(rewritten(tmp_path / "good.bci", tmp_path / "bad.bci", forged))
    np.testing.assert_array_equal(loaded.predict(LATER).probabilities, decoder.predict(LATER).probabilities)


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """A model with a member for each kernel."""
    path = tmp_path_factory.mktemp("varied") / "good.bci"
    config = load_config(
        features=["covariance"],
        classifiers=["slda", "mlp", "svm", "gmm", "knn"],
        parameters={"mlp": {"sizes": [2], "n_steps": 5}},
        training={"frames_per_trial": 2, "spatial_filters": 2, "folds": 2},
    )
    train(simulate(10), config).save(path)
    return path


JUNK = st.sampled_from([None, 0, -1, 1, 3, 10**6, 1e300, "", "C3", [], [[]], ["a", "a"], {}, True, [1e9, 1e10]])


@settings(max_examples=150)
@given(st.data())
@pytest.mark.slow
def test_a_forged_model_is_refused_or_gives_probabilities(varied, data):
    with zipfile.ZipFile(varied) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        header = json.loads(archive.read("model.json"))
    if data.draw(st.booleans()):
        forge = data.draw(FORGERIES)
        changes = {data.draw(st.sampled_from(names)): lambda raw: npy(forge(np.load(BytesIO(raw))))(raw)}
    else:
        holder, key = header, data.draw(st.sampled_from([*header, *["config"] * 10]))
        while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 5)):
            holder = holder[key]
            key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        holder[key] = data.draw(JUNK)
        changes = {"model.json": lambda _: json.dumps(header)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored_estimators, "fit_within_limits", lambda jobs: [fit_estimator(*job) for job in jobs])
        try:
            decisions = Decoder.load(rewritten(varied, varied.with_name("bad.bci"), changes)).predict(LATER)
        except BciStreamError:
            return
    np.testing.assert_allclose(decisions.probabilities.sum(axis=1), 1)


def with_settings(change):
    def changed(raw):
        header = json.loads(raw)
        change(header["config"])
        return json.dumps(header)

    return {"model.json": changed}


def saved_with(name, path, **parameters):
    config = load_config(features=["bandpower"], classifiers=[name], parameters={name: parameters})
    decoder = train(simulate(16), config, n_jobs=1)
    decoder.save(path)
    return decoder.predict(LATER)


@pytest.mark.parametrize("trust", [False, True])
@pytest.mark.slow
def test_a_parameter_that_scikit_learn_has_dropped_changes_nothing(tmp_path, caplog, trust):
    name = "sklearn.linear_model.LogisticRegression"
    before = saved_with(name, tmp_path / "new.bci", C=0.1)
    older = with_settings(lambda config: config["parameters"][name].update(since_removed=True))
    after = Decoder.load(rewritten(tmp_path / "new.bci", tmp_path / "old.bci", older), trust=trust).predict(LATER)
    np.testing.assert_allclose(after.probabilities, before.probabilities, atol=1e-6)
    assert "may differ" not in caplog.text


@pytest.mark.slow
def test_a_class_that_scikit_learn_has_dropped_gets_a_stand_in_that_is_announced(tmp_path, caplog):
    before = saved_with("sklearn.linear_model.RidgeClassifier", tmp_path / "new.bci")
    older = {"model.json": lambda raw: raw.replace(b"RidgeClassifier", b"GoneClassifier")}
    opened = Decoder.load(rewritten(tmp_path / "new.bci", tmp_path / "old.bci", older))
    assert "a linear discriminant on its stored rows takes its place" in caplog.text
    after = opened.predict(LATER)
    assert np.corrcoef(after.probabilities[:, 0], before.probabilities[:, 0])[0, 1] > 0.9
    opened.save(tmp_path / "again.bci")
    np.testing.assert_allclose(Decoder.load(tmp_path / "again.bci").predict(LATER).probabilities, after.probabilities)


@pytest.mark.slow
def test_a_forest_that_is_grown_otherwise_is_noticed_though_it_knows_its_own_rows(tmp_path, caplog):
    name = "sklearn.ensemble.ExtraTreesClassifier"
    saved_with(name, tmp_path / "first.bci", n_estimators=5, random_state=0)
    later = with_settings(lambda config: config["parameters"][name].update(random_state=1))
    Decoder.load(rewritten(tmp_path / "first.bci", tmp_path / "later.bci", later))
    assert "its scores differ from before" in caplog.text
