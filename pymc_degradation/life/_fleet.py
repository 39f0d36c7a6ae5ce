"""The number of failures in a fleet."""

import numpy as np

from scipy.signal import fftconvolve


def count_distribution(risks: np.ndarray) -> np.ndarray:
    """Return the law of a sum of independent events, whose probabilities are on the last axis.

    The units' generating polynomials are multiplied in pairs, in n log^2 n time.
    """
    n = risks.shape[-1]
    padded = np.pad(risks, [(0, 0), (0, 2 ** (n - 1).bit_length() - n)])
    terms = np.stack([1 - padded, padded], axis=-1)
    while terms.shape[1] > 1:
        terms = fftconvolve(terms[:, ::2], terms[:, 1::2], axes=-1)
    return terms[:, 0, : n + 1].clip(0)
