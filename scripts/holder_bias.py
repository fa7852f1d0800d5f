"""How far the spectra's peaks lie from H on fractional Brownian motion, under the `multifractal` preset."""

import numpy as np
from pymultifracs.simul import fbm

from bci_stream import FeatureExtractor, load_config

N_SAMPLES, N_PATHS = 8192, 64

if __name__ == "__main__":
    np.random.seed(0)
    print("| H | Hölder, three intervals | Legendre, three | Hölder, one interval | Legendre, one |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    for hurst in (0.3, 0.5, 0.7):
        paths = np.column_stack([fbm(shape=N_SAMPLES, H=hurst) for _ in range(N_PATHS)])
        cells = []
        for intervals in (3, 1):
            config = load_config("multifractal", features=["HP", "LP"], wavelet={"intervals": intervals})
            frames = FeatureExtractor(256, list(map(str, range(N_PATHS))), config).push(paths)
            cells += [f"{peaks.mean() - hurst:+.2f} ± {peaks.std():.2f}" for peaks in np.hsplit(frames.values, 2)]
        print(f"| {hurst} | {' | '.join(cells)} |")
