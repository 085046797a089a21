"""From a scenario to its results: check, simulate, score and report."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridcore.errors import RunError
from testbed.progress import progress_bar
from testbed.run_folder import RunFolder, default_folder, locked
from testbed.runtime.orders import Recording
from testbed.runtime.plan import Prepared, parts_of, prepare
from testbed.scenario.limits import check_instants
from testbed.scenario.reader import ScenarioFile, ScenarioSource, read_scenario, scenario_text

if TYPE_CHECKING:
    from testbed.results import Results
    from testbed.runtime.inline import InlineHost
    from testbed.runtime.processes import ProcessHost


def run(
    scenario: ScenarioSource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    inline: bool = False,
    report: bool = True,
    cache: bool = True,
    progress: bool | None = None,
) -> "Results":
    """Run a scenario, and return what `open_results(output)` would.

    Args:
        scenario: a file, the name of a shipped scenario, or a dictionary with a file's keys.
        output: the folder to write. Default: `runs/NAME`.
        overrides: values to change, such as `{"pmus.0.noise.tve": 0.01}`.
        inline: run every part in this process. The numbers are the same.
        report: also write `report.html` and `plots/`.
        cache: reuse a truth that was simulated before, and keep this one.
        progress: show a progress bar. Default: in a terminal or a notebook.

    Raises:
        InputError: the scenario is wrong. Nothing was simulated.
        RunError: the run failed. A failed expectation is no error: see `Results.passed`.
    """
    file = read_scenario(scenario, overrides)
    path = default_folder(file.scenario.name) if output is None else Path(output)
    return run_file(file, path, inline=inline, report=report, cache=cache, progress=progress)


def run_file(
    file: ScenarioFile,
    path: Path,
    *,
    inline: bool,
    report: bool,
    cache: bool,
    progress: bool | None,
) -> "Results":
    is_new = not path.exists()
    try:
        with locked(path):
            _simulate(file, RunFolder(path), inline=inline, cache=cache, progress=progress)
            return _score(path, report)
    finally:
        if is_new and path.is_dir() and not any(path.iterdir()):
            path.rmdir()


def check(scenario: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Prepared:
    """Build every part of a run without starting it, which finds all that is wrong with it."""
    file = read_scenario(scenario, overrides)
    with file.locating(), _host(file, inline=True) as host:
        return prepare(file, host, cache=True)


def _host(file: ScenarioFile, inline: bool) -> "InlineHost | ProcessHost":
    check_instants(file.scenario)
    parts, plugin_folders = parts_of(file.scenario), [*map(str, file.folders), str(Path.cwd())]
    if inline:
        from testbed.runtime.inline import InlineHost

        return InlineHost(parts, plugin_folders)
    from testbed.runtime.processes import ProcessHost

    return ProcessHost(parts, plugin_folders)


def _simulate(
    file: ScenarioFile, folder: RunFolder, *, inline: bool, cache: bool, progress: bool | None
) -> None:
    with (
        file.locating(),
        _host(file, inline) as host,
        progress_bar(file.scenario.name, file.scenario.duration, "s", progress) as advance,
    ):
        prepared = prepare(file, host, cache=cache)
        scenario = prepared.scenario
        recording = Recording(
            path=str(folder.recording.resolve()),
            scenario=scenario_text(scenario),
            step=scenario.step,
            duration=scenario.duration,
            network=prepared.network,
            notes=prepared.notes,
        )
        folder.begin()
        try:
            host.run(recording, advance)
        except RunError as error:
            cause = f"{error}\n{folder.what_is_left()}".rstrip()
            raise RunError(cause, error.time) from error.__cause__
        except KeyboardInterrupt as error:
            raise KeyboardInterrupt(f"{error}\n{folder.what_is_left()}".strip()) from None
    folder.finish()


def _score(path: Path, report: bool) -> "Results":
    from testbed.results import open_results
    from testbed.scoring.metrics import write_metrics

    write_metrics(path)
    if report:
        from testbed.report.page import write_report

        write_report(path)
    return open_results(path)
