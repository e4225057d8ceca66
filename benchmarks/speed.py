"""The cost of one value and gradient, as a ratio to a NumPy Poisson GLM's, on one thread."""

import timeit

import numpy as np
from threadpoolctl import threadpool_limits

import pmnlif as pn
from pmnlif.models.search import search
from tests import cells

ROUNDS = 15


def poisson_glm():
    rng = np.random.default_rng(0)
    design, weights = rng.normal(size=(30_000, 18)), np.full(18, 0.01)
    counts = rng.poisson(0.02, 30_000).astype(float)

    def evaluate():
        linear = design @ weights
        rate = np.exp(linear)
        return counts @ linear - rate.sum(), (counts - rate) @ design

    return evaluate


def lnlif(name, method):
    """Return the compiled graph and the direct path, both at the cell's MAP."""
    recording = cells.recording(name)
    x = search(pn.LNLIF(**cells.BASES)._posterior(recording, None)).mode.x
    model = pn.LNLIF(**cells.BASES, method=method)
    graph = model.build(recording).logp_dlogp_function(ravel_inputs=True)
    graph.set_extra_values({})
    direct = model._posterior(recording, None)
    np.testing.assert_allclose(graph(x)[0], direct(x)[0])
    return {
        f"{name} cell, {method}, compiled graph": lambda: graph(x),
        f"{name} cell, {method}, as fit and sample call it": lambda: direct(x),
    }


def main():
    subjects = {"NumPy Poisson GLM, 30,000 x 18": poisson_glm()}
    for name, method in (("paper", "density"), ("precise", "density"), ("paper", "genz")):
        subjects |= lnlif(name, method)
    # Taking turns spreads any disturbance of the machine over all subjects.
    with threadpool_limits(1):
        rounds = [
            [min(timeit.repeat(subject, number=1, repeat=5)) for subject in subjects.values()]
            for _ in range(ROUNDS)
        ]
    seconds = np.median(rounds, axis=0)
    print("| Value and gradient | ms | Ratio |\n|---|---|---|")
    for label, each in zip(subjects, seconds, strict=True):
        print(f"| {label} | {each * 1e3:.2f} | {each / seconds[0]:.0f} |")


if __name__ == "__main__":
    main()
