"""Log-concave priors on a stimulus, for `pn.decode`.

`mean` and `sd` are in the stimulus's units: a number, or one for each channel. By default they
are the training stimulus's.
"""

from pmnlif.decoding.stimulus_priors import (
    Autoregressive,
    Box,
    Gaussian,
    Smooth,
    Sparse,
    StimulusPrior,
    White,
)

__all__ = ["Autoregressive", "Box", "Gaussian", "Smooth", "Sparse", "StimulusPrior", "White"]
