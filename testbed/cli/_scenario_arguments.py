"""The arguments of every command that takes a scenario."""

import argparse
from typing import Any


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or a shipped name")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a value, such as pmus.0.noise.tve=0.01; may be repeated",
    )


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    from testbed.scenario.reader import parse_override

    return dict(map(parse_override, arguments.set))
