"""Timing on a machine that is not quiet."""

import time

import numpy as np


def timed(call):
    """Return the result and the seconds."""
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def in_turns(subjects, rounds, best_of=1):
    """Return each subject's median seconds. Taking turns spreads any disturbance over them all."""
    seconds = [
        [min(timed(subject)[1] for _ in range(best_of)) for subject in subjects.values()]
        for _ in range(rounds)
    ]
    return dict(zip(subjects, np.median(seconds, axis=0), strict=True))
