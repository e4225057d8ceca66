"""Links: the function `f` from a GLM's input to its rate in spikes per second.

Each is increasing, convex and log-concave, which makes the log-likelihood concave. So is any
product of them, written `a * b`.
"""

from pmnlif.design.links import Custom, Exp, ExpLinear, Link, Power, Softplus

__all__ = ["Custom", "Exp", "ExpLinear", "Link", "Power", "Softplus"]
