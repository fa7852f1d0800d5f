"""Slow, obvious versions of the features, each computed on one window from scratch, and signals of known spectrum."""

import numpy as np
import pywt

from bci_stream import FeatureExtractor, load_config

Q = np.array([k / 8 for k in range(-32, 33) if k])
PLAIN = load_config(
    "multifractal", wavelet={"levels": [1, 5], "p": np.inf, "integration": 0}, spectrum={"range": [-0.1, 0.9]}
)
"""The preset `multifractal` with the estimator of Brodu (2008)."""


def extract(signal, sfreq=256, preset="multifractal", **overrides):
    """The frames of (n_samples, n_channels), and a function from `family/what` to that feature's columns."""
    names = [f"c{index}" for index in range(signal.shape[1])]
    extractor = FeatureExtractor(sfreq, names, load_config(preset, **overrides))
    frames = extractor.push(signal)

    def feature(family, what):
        return frames.values[:, [extractor.feature_names.index(f"{family}/{name}/{what}") for name in names]]

    return frames, feature


def walk(n_samples, n_channels, seed=0):
    random = np.random.default_rng(seed)
    return (random.normal(size=(n_samples, n_channels)).cumsum(0) + random.normal(size=(n_samples, n_channels))).astype(
        "f4"
    )


def coefficients(x, wavelet, level):
    """|coefficient| by the centre of its support, in half samples, from one long filter per level."""
    low, high = (np.array(taps) / np.sqrt(2) for taps in pywt.Wavelet(wavelet).filter_bank[:2])
    taps = np.ones(1)
    for step in range(level):
        short = high if step == level - 1 else low
        spread = np.zeros((len(short) - 1) * 2**step + 1)
        spread[:: 2**step] = short
        taps = np.convolve(taps, spread)
    values = np.abs(np.convolve(x.astype(float), taps, "valid"))
    return {2 * start + len(taps) - 1: value for start, value in enumerate(values)}


def leaders(x, wavelet="db3", levels=(1, 5), intervals=3):
    """(n_positions, n_levels): the largest coefficient of this or a finer level within the dyadic interval."""
    levels = range(levels[0], levels[1] + 1)
    found = {level: coefficients(x, wavelet, level) for level in levels}
    reach = intervals // 2 * 2 ** (levels[-1] + 1)
    centres = [at for at in found[levels[-1]] if at - reach in found[levels[-1]] and at + reach in found[levels[-1]]]

    def leader(centre, level):
        half = intervals * 2**level
        return max(
            found[finer][at]
            for finer in range(levels[0], level + 1)
            for at in range(centre - half + 2**finer, centre + half, 2 ** (finer + 1))
        )

    return np.array([[leader(centre, level) for level in levels] for centre in centres])


class PLeaders:
    """The p-leaders of one window as the papers define them: integrated first, and the integration taken off last."""

    def __init__(self, x, wavelet="db3", levels=(3, 6), intervals=3, p=2.0, integration=1.0):
        self.levels = np.arange(levels[0], levels[1] + 1)
        finest = max(1, levels[0] - 2)
        found = {level: coefficients(x, wavelet, level) for level in range(finest, levels[1] + 1)}

        def leader(centre, level):
            half = intervals * 2**level
            terms = np.array(
                [
                    (found[finer][at] * 2 ** (integration * finer), 2.0 ** (finer - level))
                    for finer in range(finest, level + 1)
                    for at in range(centre - half + 2**finer, centre + half, 2 ** (finer + 1))
                ]
            )
            integrated = terms[:, 0].max() if p == np.inf else (terms[:, 0] ** p @ terms[:, 1]) ** (1 / p)
            return integrated / 2 ** (integration * level)

        self.by_level = []
        energies = []
        for level in self.levels:
            reach = intervals // 2 * 2 ** (level + 1)
            centres = [at for at in found[level] if at - reach in found[level] and at + reach in found[level]]
            self.by_level.append({centre: leader(centre, level) for centre in centres})
            energies.append([found[level][centre + reach] * 2 ** (integration * level) for centre in centres])

        self.weights = 1 + len(self.by_level[-1]) / (intervals * 2.0**self.levels)
        if p < np.inf:
            eta = self.slopes(np.log2([np.mean(np.power(values, p)) for values in energies]))
            excess = ((1 - 2 ** (-(self.levels - finest + 1) * eta)) / (1 - 2**-eta)) ** (1 / p)
            self.by_level = [
                {centre: value / factor for centre, value in level.items()}
                for level, factor in zip(self.by_level, excess, strict=True)
            ]
        self.aligned = np.array([[level[centre] for level in self.by_level] for centre in self.by_level[-1]])

    def slopes(self, values):
        return np.polyfit(self.levels, np.transpose(values), 1, w=np.sqrt(self.weights))[0]

    def scaling(self):
        """c1, c2 and the misfit."""
        logs = [np.log(list(level.values())) for level in self.by_level]
        means = np.array([level.mean() for level in logs]) / np.log(2)
        line = np.polyval(np.polyfit(self.levels, means, 1, w=np.sqrt(self.weights)), self.levels)
        c2 = self.slopes([level.var() for level in logs]) / np.log(2)
        return self.slopes(means), c2, np.sqrt(np.average((means - line) ** 2, weights=self.weights))

    def legendre(self, h):
        exponents = self.slopes(np.log2(np.mean(self.aligned[None] ** Q[:, None, None], axis=1)))
        return np.min(Q * h[:, None] - exponents + 1, axis=1)


def slopes(values):
    return np.polyfit(np.arange(values.shape[-1]), values.T, 1)[0]


def density(exponents, h, kernel, width):
    u = (h[:, None] - np.clip(exponents, -1, 4)) / width
    shape = (
        np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
        if kernel == "gaussian"
        else np.maximum(1 - u**2 / 5, 0) * 0.75 / 5**0.5
    )
    return shape.mean(axis=1) / width


def zeta(values):
    return slopes(np.log2(np.mean(values[None] ** Q[:, None, None], axis=1)))


def legendre(values, h):
    return np.min(Q * h[:, None] - zeta(values) + 1, axis=1)


def m_vector(h, curve):
    top = curve.argmax()
    left = [h[:top][curve[:top] < share * curve[top]][-1] for share in (0.92, 0.96)]
    right = [h[top:][curve[top:] < share * curve[top]][0] for share in (0.96, 0.92)]
    return [*left, h[top], *right]


def fractional_brownian_motion(hurst, n_samples, n_channels, seed=0):
    """Exact, by circulant embedding of the increments' covariance."""
    lags = np.abs(np.r_[0 : n_samples + 1, -n_samples + 1 : 0]).astype(float)
    covariance = 0.5 * ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + np.abs(lags - 1) ** (2 * hurst))
    white = np.random.default_rng(seed).normal(size=(2 * n_samples, n_channels))
    spectrum = np.sqrt(np.fft.rfft(covariance).real)[:, None] * np.fft.rfft(white, axis=0)
    return np.fft.irfft(spectrum, axis=0)[:n_samples].cumsum(axis=0)


def binomial_cascade(share, depth):
    """The distribution function of the binomial measure, for which zeta(q) = 1 - log2(p**q + (1 - p)**q)."""
    masses = np.ones(1)
    for _ in range(depth):
        masses = np.kron(masses, [2 * share, 2 * (1 - share)])
    return (masses - 1).cumsum()


def binomial_spectrum(share):
    """Its h and D(h) at q = -2 to 3."""
    q = np.arange(-2, 4)
    weight = share**q / (share**q + (1 - share) ** q)
    h = -(weight * np.log2(share) + (1 - weight) * np.log2(1 - share))
    return h, -(weight * np.log2(weight) + (1 - weight) * np.log2(1 - weight))
