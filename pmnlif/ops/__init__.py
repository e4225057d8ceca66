"""Thin PyTensor Ops over the kernels."""
