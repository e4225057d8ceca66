"""Telling Ctrl-C from a failure."""


def is_interruption(error: BaseException | None) -> bool:
    """Say whether Ctrl-C caused an error. As a kernel returns, it becomes a `SystemError`."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)
