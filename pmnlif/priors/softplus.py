"""The softplus transform, for PyMC."""

from pymc.distributions.transforms import LogExpM1


class Softplus(LogExpM1):
    """PyMC's own, renamed: PyMC misreads a variable's name if its transform's has an underscore."""

    name = "softplus"
