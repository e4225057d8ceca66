"""Importing the libraries that are installed only on request."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {module}: run pip install {module}, or "
            f'pip install ".[{extra}]" in a clone of pmnlif.'
        ) from error
