"""Example recordings."""

from pmnlif.data.datasets import grasshopper

__all__ = ["grasshopper"]
