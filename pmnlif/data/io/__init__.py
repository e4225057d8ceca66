"""The readers and converters behind `pn.io`."""
