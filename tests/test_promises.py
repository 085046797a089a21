"""What a release offered stays: its public names, and the files that users stored with it."""

import argparse
import dataclasses
import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import testbed
from testbed.cli import build_parser, main
from testbed.scenario.reference import key_names
from testbed.scenario.shipped import shipped
from testbed.scoring.catalogue import METRICS

STORED = Path(__file__).with_name("stored")


def callable_lines(name, function):
    parameters = [each for each in inspect.signature(function).parameters if each != "self"]
    return [name, *(f"{name}({each})" for each in parameters)]


def python_lines():
    for package in map(import_module, ("testbed", "estimators", "gridcore")):
        for name in package.__all__:
            value, name = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(value):
                yield from callable_lines(name, value)
                continue
            yield name
            if dataclasses.is_dataclass(value):
                yield from (f"{name}.{each.name}" for each in dataclasses.fields(value))
            for member, content in vars(value).items():
                if not member.startswith(("_", "model_")):
                    function = getattr(content, "__func__", content)
                    path = f"{name}.{member}"
                    yield from (
                        callable_lines(path, function) if inspect.isfunction(function) else [path]
                    )


def command_lines():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        yield f"command {name}"
        flags = (flag for action in parser._actions for flag in action.option_strings)
        yield from (f"command {name} {flag}" for flag in flags if flag not in ("-h", "--help"))


def surface():
    return sorted(
        {
            *python_lines(),
            *command_lines(),
            *(f"key {name}" for name in key_names()),
            *(f"metric {name}" for name in METRICS),
            *(f"scenario {name}" for name in shipped()),
        }
    )


def test_the_public_surface_is_the_listed_one():
    """A line may be added to the list, deliberately. None may be taken out."""
    assert surface() == (STORED / "surface.txt").read_text(encoding="utf-8").splitlines()


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "stored")


def test_a_stored_run_of_format_1_opens_and_scores_as_it_did(format_1):
    stored = json.loads((format_1 / "metrics.json").read_text(encoding="utf-8"))
    results = testbed.open_results(format_1)
    assert (results.status, results.passed, results.metrics) == ("complete", True, stored)
    assert results.truth().shape == results.estimate("hybrid").shape == (21, 10)
    assert results.pmu_table().columns[0] == "V:7"

    (format_1 / "metrics.json").unlink()
    assert main(["report", str(format_1)]) == 0
    for name, scores in stored["estimators"].items():
        again = testbed.open_results(format_1).metrics["estimators"][name]
        assert {metric: again[metric] for metric in scores} == pytest.approx(scores)


def test_a_stored_scenario_of_format_1_runs_and_compares_with_its_old_scores(format_1, tmp_path):
    testbed.run(format_1 / "scenario.yaml", tmp_path / "new", inline=True, report=False)
    assert main(["compare", str(format_1), str(tmp_path / "new")]) == 0


if __name__ == "__main__":
    print(*surface(), sep="\n")
