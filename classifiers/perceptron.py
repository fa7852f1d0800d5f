"""The multi-layer perceptron of Brodu 2008, section IV-B-3. scikit-learn's lacks its transfer function."""

from collections.abc import Sequence

import numpy as np

from classifiers.base import Classifier, FloatArray, IntArray, sharpness, trial_folds

Layers = list[FloatArray]
"""The hidden layer's weights and biases, then the output layer's."""


class Perceptron(Classifier):
    """`mlp`: one hidden layer with x / (1 + |x|), whose size is the best of `sizes` by cross-validation.

    An output per class is trained towards +1 or -1, by batch gradient descent on the squared error. With
    `standardise`, features get unit variance rather than the paper's range, so that an outlier cannot slow the descent.
    """

    standardise = False  # For estimators in version 1 model files.

    def __init__(
        self,
        sizes: Sequence[int] = (2, 5, 12),
        learning_rate: float = 0.07,
        n_steps: int = 500,
        n_folds: int = 10,
        random_state: int = 0,
        standardise: bool = False,
    ) -> None:
        self.sizes = sizes
        self.learning_rate = learning_rate
        self.n_steps = n_steps
        self.n_folds = n_folds
        self.random_state = random_state
        self.standardise = standardise

    @property
    def _scaling(self) -> str:  # type: ignore[override]
        return "standard" if self.standardise else "range"

    def _fit(self, X: FloatArray, y: IntArray, groups: IntArray) -> None:
        folds = trial_folds(y, groups, self.n_folds) if len(self.sizes) > 1 else []
        # One network per fold, and a last one on all rows, descend side by side.
        taught = np.ones((len(folds) + 1, len(y)), bool)
        for row, (_, test) in zip(taught, folds, strict=False):
            row[test] = False
        fewest_errors = np.inf
        for size in self.sizes:
            layers = self._descend(X, y, taught, size)
            n_errors = np.sum((_forward(layers, X)[1].argmax(axis=2) != y) & ~taught)
            if n_errors < fewest_errors:
                fewest_errors, self.size_, self.layers_ = n_errors, size, [layer[-1] for layer in layers]
        self.sharpness_ = sharpness(_forward(self.layers_, X)[1], y)

    def _descend(self, X: FloatArray, y: IntArray, taught: np.ndarray, size: int) -> Layers:
        random = np.random.default_rng(self.random_state)
        n_networks = len(taught)
        n_classes = len(self.classes_)
        layers: Layers = []
        for n_in, n_out in ((X.shape[1], size), (size, n_classes)):
            weights = random.normal(0, n_in**-0.5, (n_in, n_out))
            layers += [np.tile(weights, (n_networks, 1, 1)), np.zeros((n_networks, 1, n_out))]
        targets = 2 * np.eye(n_classes)[y] - 1
        steps = (2 * self.learning_rate * taught / taught.sum(axis=1, keepdims=True))[:, :, None]
        for _ in range(self.n_steps):
            hidden, outputs = _forward(layers, X)
            # The slope of x / (1 + |x|) is (1 - |its value|) squared.
            at_outputs = steps * (outputs - targets) * (1 - np.abs(outputs)) ** 2
            at_hidden = at_outputs @ layers[2].swapaxes(1, 2) * (1 - np.abs(hidden)) ** 2
            layers[0] -= X.T @ at_hidden
            layers[1] -= at_hidden.sum(axis=1, keepdims=True)
            layers[2] -= hidden.swapaxes(1, 2) @ at_outputs
            layers[3] -= at_outputs.sum(axis=1, keepdims=True)
        return layers

    def _scores(self, X: FloatArray) -> FloatArray:
        return self.sharpness_ * _forward(self.layers_, X)[1]


def _forward(layers: Layers, X: FloatArray) -> tuple[FloatArray, FloatArray]:
    hidden = X @ layers[0] + layers[1]
    hidden /= 1 + np.abs(hidden)
    outputs = hidden @ layers[2] + layers[3]
    return hidden, outputs / (1 + np.abs(outputs))
