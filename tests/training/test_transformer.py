import mne
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from bci_stream import BciStreamError, FeatureExtractor, TrialFeatures, load_config, simulate
from classifiers import make_classifier

RUN = simulate(30)
TRIALS = np.array([RUN.read(cue.sample, cue.sample + 1001).T for cue in RUN.cues])
LABELS = [cue.label for cue in RUN.cues]


def test_a_row_is_the_mean_of_the_live_extractors_frames_whatever_came_before():
    transformer = TrialFeatures(256, RUN.ch_names, "multifractal").fit(TRIALS)
    extractor = FeatureExtractor(256, RUN.ch_names, load_config("multifractal"))
    np.testing.assert_allclose(transformer.transform(TRIALS)[5], extractor.push(TRIALS[5].T).values.mean(0), atol=1e-4)
    assert list(transformer.get_feature_names_out()) == extractor.feature_names


@pytest.mark.slow
def test_it_works_in_a_grid_search():
    pipeline = make_pipeline(TrialFeatures(sfreq=256), make_classifier("slda"))
    grid = {"trialfeatures__features": [["bandpower"], ["cumulants"]], "trialfeatures__window": [1.0, 2.0]}
    assert GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(TRIALS, LABELS).best_score_ > 0.85


def test_epochs_bring_their_own_rate_names_and_unit():
    epochs = mne.EpochsArray(TRIALS * 1e-6, mne.create_info(RUN.ch_names, 256, "eeg"), verbose="error")
    expected = TrialFeatures(256, RUN.ch_names).fit_transform(TRIALS)
    np.testing.assert_allclose(TrialFeatures().fit_transform(epochs), expected, atol=1e-3)
    pipeline = make_pipeline(TrialFeatures(features=["bandpower"]), make_classifier("slda"))
    assert cross_val_score(pipeline, epochs, LABELS, cv=3, error_score="raise").mean() > 0.85


def test_it_works_in_a_moabb_evaluation(tmp_path, monkeypatch):
    for variable in ("MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_RESULTS"):
        monkeypatch.setenv(variable, str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_sessions=1, n_runs=1, n_subjects=1, n_events=20, seed=0)
    evaluation = WithinSessionEvaluation(paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path))
    results = evaluation.process({"ours": make_pipeline(TrialFeatures(sfreq=128), make_classifier("slda"))})
    assert len(results) == 1
    assert 0 <= results["score"].iloc[0] <= 1


@pytest.mark.parametrize(
    ("transformer", "trials", "message"),
    [
        (TrialFeatures(), TRIALS, "does not state its rate"),
        (TrialFeatures(256), TRIALS[0], "must have the shape"),
        (TrialFeatures(256, window=10), TRIALS, "shorter window"),
        (TrialFeatures(256, ["C3"]), TRIALS, "1 channel names"),
    ],
)
def test_mistakes_are_explained(transformer, trials, message):
    with pytest.raises(BciStreamError, match=message):
        transformer.fit_transform(trials)


@pytest.mark.parametrize(("fitted", "given"), [(1, 1e-6), (1, 1e-3), (1e-6, 1e-6), (1e-6, 1)])
def test_another_unit_is_converted_with_a_warning(fitted, given, caplog):
    expected = TrialFeatures(256, RUN.ch_names).fit_transform(TRIALS[:4])
    found = TrialFeatures(256, RUN.ch_names).fit(TRIALS * fitted).transform(TRIALS[:4] * given)
    np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-3)
    assert "unit" in caplog.text


def test_channels_are_matched_by_name_or_refused():
    epochs = mne.EpochsArray(TRIALS[:4] * 1e-6, mne.create_info(RUN.ch_names, 256, "eeg"), verbose="error")
    turned = epochs.copy().reorder_channels(RUN.ch_names[::-1])
    transformer = TrialFeatures(256, RUN.ch_names).fit(epochs)
    np.testing.assert_array_equal(transformer.transform([epochs[:2], turned[2:]]), transformer.transform(epochs))
    with pytest.raises(BciStreamError, match="in the array's order"):
        transformer.fit(turned).transform(turned.get_data())
    with pytest.raises(BciStreamError, match="had the channels"):
        TrialFeatures(256).fit(TRIALS[:, :7]).transform(TRIALS)
