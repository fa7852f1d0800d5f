"""Ways to spoil a stored array."""

import numpy as np
from hypothesis import strategies as st

FORGERIES = st.sampled_from(
    [
        lambda a: np.atleast_1d(a)[:-1],
        lambda a: np.atleast_1d(a)[..., :-1],
        lambda a: np.atleast_1d(a)[:0],
        lambda a: np.repeat(np.atleast_1d(a), 50, axis=0),
        lambda a: np.repeat(np.atleast_1d(a), 50, axis=-1),
        lambda a: np.asarray(a)[None],
        lambda a: np.asarray(a).T,
        lambda a: np.ravel(a)[0],
        lambda a: np.asarray(a) * 0,
        lambda a: -np.asarray(a),
        lambda a: np.asarray(a) + 10**6,
        lambda a: np.asarray(a) * 1e90,
        lambda a: np.asarray(a) * np.nan,
        lambda a: np.asarray(a).astype(complex),
        lambda a: np.asarray(a).astype(">f4"),
        lambda a: np.asarray(a).astype(str),
    ]
)
