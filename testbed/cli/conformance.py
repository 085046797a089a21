"""Run the C37.118 measurement tests on the reference PMU.

A point-on-wave PMU with the P-class or M-class reference filter is driven through the steady-state,
modulation, ramp and step tests, and each worst result is printed beside its limit. These are the
filters that `filter: P` and `filter: M` give a fleet. The exit status is 1 if a limit is passed.
"""

import argparse
import json
from dataclasses import asdict

from testbed.cli import CHECK_FAILED, DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--filter", type=str.upper, choices=("P", "M"), help="the class to test (default: both)"
    )
    parser.add_argument(
        "--frequency", type=int, choices=(50, 60), default=60, help="nominal, in Hz (default: 60)"
    )
    parser.add_argument("--rate", type=int, help="frames/s (default: the nominal frequency)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def execute(arguments: argparse.Namespace) -> int:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from emulators.conformance import run_tests
    from emulators.filters import FilterClass

    nominal = arguments.frequency
    rate = nominal if arguments.rate is None else arguments.rate
    kinds: list[FilterClass] = [arguments.filter] if arguments.filter else ["P", "M"]
    results = {kind: run_tests(kind, nominal, rate) for kind in kinds}
    failed = sum(not result.passed for each in results.values() for result in each)
    if arguments.json:
        rows = [
            {"filter": kind, **asdict(result), "passed": result.passed}
            for kind, each in results.items()
            for result in each
        ]
        print(json.dumps({"frequency": nominal, "rate": rate, "results": rows}, indent=2))
        return CHECK_FAILED if failed else DONE

    console = Console(highlight=False)
    for kind, each in results.items():
        table = Table(
            title=f"{kind} class, {rate} frames/s, {nominal} Hz",
            box=box.SIMPLE_HEAD,
            pad_edge=False,
        )
        for heading in ("test", "quantity", "worst", "limit", "unit", ""):
            table.add_column(heading, justify="right" if heading in ("worst", "limit") else "left")
        for result in each:
            table.add_row(
                result.test,
                result.quantity,
                f"{round(result.measured, 6):.3g}"
                if result.measured < 1000
                else f"{result.measured:.0f}",
                f"{result.limit:.4g}",
                result.unit,
                "[green]pass" if result.passed else "[bold red]FAIL",
            )
        console.print(table)
    total = sum(map(len, results.values()))
    console.print(f"{total - failed} of {total} results are within their limits.")
    return CHECK_FAILED if failed else DONE
