"""The `pmnlif` command."""

import io
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from pmnlif.cli.parser import flags_of, make_parser
from pmnlif.signals import is_interruption


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a unit's name may not fit a pipe's code page
        sys.stdout.reconfigure(errors="backslashreplace")

    def say(kind: str, message: object) -> None:
        print(f"{kind}: {_in_flags(str(message), flags_of(options))}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("Note", message)
            # --help need not wait for the numerics.
            import_module(f"pmnlif.cli.{options.command}").run(options)
    except (KeyboardInterrupt, Exception) as error:
        if is_interruption(error):
            print("pmnlif: interrupted", file=sys.stderr)
            return 130
        if options.traceback:
            raise
        expected = isinstance(error, ValueError | OSError | ImportError)
        say("pmnlif: error", error if expected else f"{error!r}. --traceback shows where.")
        return 1
    return 0


def _in_flags(message: str, flags: set[str]) -> str:
    """Put a message on one line, and name the library's options as the command's flags."""

    def as_flag(match: re.Match[str]) -> str:
        flag = "--" + match[1].replace("_", "-")
        if flag not in flags:
            return match[0]
        if flag.endswith("header") and match[2] == "False":
            return f"--no-{flag[2:]}"
        return flag + {"True": "", "False": " none", "": ""}.get(match[2], f" {match[2]}")

    message = message.replace("epochs=[(start, stop)]", "--epochs START STOP")
    option = r"(?<![\w'/])([a-z_]+)=('[^']*'|[\w.]*\w|)"
    return re.sub(option, as_flag, " ".join(message.split()))
