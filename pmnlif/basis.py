"""Bases: the sets of waveforms from which a filter is built."""

from pmnlif.design.basis import Basis, BSpline, Gamma, Lags, Matrix, RaisedCosine

__all__ = ["BSpline", "Basis", "Gamma", "Lags", "Matrix", "RaisedCosine"]
