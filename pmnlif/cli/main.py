"""The `pmnlif` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pmnlif


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pmnlif", description=pmnlif.__doc__)
    parser.add_argument("--version", action="version", version=f"pmnlif {pmnlif.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    about = "fit, check, compare and decode two models of a grasshopper auditory receptor"
    demo = commands.add_parser("demo", help=about, description=about.capitalize() + ".")
    demo.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help="where to save the figure, replacing any file there "
        "(default: pmnlif-demo.png, numbered if that exists)",
    )
    demo.add_argument("--draws", type=int, default=1000, help="draws in each chain (default: 1000)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Note: {message}", file=sys.stderr
            )
            from pmnlif.cli.demo import run_demo  # --help need not wait for the numerics

            run_demo(arguments.output, arguments.draws)
    except (ValueError, OSError, ImportError) as error:
        print(f"pmnlif: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("pmnlif: interrupted", file=sys.stderr)
        return 130
    return 0
