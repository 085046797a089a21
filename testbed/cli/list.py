"""List the shipped scenarios, the built-in cases and the estimators."""

import argparse
import textwrap

from testbed.cli import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def execute(arguments: argparse.Namespace) -> int:
    from estimators.registry import BUILT_IN

    from testbed.scenario.shipped import description, shipped

    print("Scenarios")
    width = max(map(len, shipped()))
    for name, path in shipped().items():
        print(f"  {name:<{width}}  {description(path)}")
    for title, names in (("Estimators", BUILT_IN),):
        print(f"\n{title}")
        print(textwrap.fill(", ".join(names), 100, initial_indent="  ", subsequent_indent="  "))
    return DONE
