"""Write a commented scenario file to start from."""

import argparse
from pathlib import Path

from testbed.cli import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="the file to create")
    parser.add_argument(
        "--from",
        dest="source",
        default="generator-trip",
        metavar="NAME",
        help="the shipped scenario to copy (default: %(default)s)",
    )


def execute(arguments: argparse.Namespace) -> int:
    from testbed.scenario.shipped import copy_shipped

    copy_shipped(arguments.source, arguments.file)
    print(f"Wrote {arguments.file}. Edit it, then run it with `testbed run`.")
    return DONE
