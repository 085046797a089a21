"""The whole of `generator-trip` against a bare ANDES script, in time and in memory."""

from pathlib import Path

from benchmarks.commands import (
    BARE_ANDES,
    TESTBED,
    median_times,
    print_targets,
    scratch,
    time_and_memory,
    wall_time,
)
from estimators.conditioning.chain import STAGES

EVERY_EFFECT = Path(__file__).with_name("every-effect.yaml")
REPEATS = 5
NEIGHBOURING_PMUS = "--set=pmus.0.buses=[2, 5, 6, 7, 10, 16, 23, 29]"  # as two of the stages need


def main() -> None:
    with scratch() as folder:
        options = ("-o", folder / "run", "--no-report")
        run = (*TESTBED, "run", "generator-trip", *options)
        effects = (*TESTBED, "run", EVERY_EFFECT, *options)
        stages = ", ".join(f"{{type: {name}}}" for name in STAGES)
        repaired = (*effects, f"--set=estimators.3.conditioning=[{stages}]", NEIGHBOURING_PMUS)
        for command in (run, repaired):
            wall_time(command)  # fills the cache, and compiles what a first run compiles
        seconds = median_times(
            {
                "bare": (*BARE_ANDES, "generator-trip"),
                "uncached": (*run, "--no-cache"),
                "effects": (*effects, "--no-cache"),
                "repaired": (*repaired, "--no-cache"),
                "cached": (*run, "--inline"),
            },
            REPEATS,
        )
        usual, long = (
            time_and_memory(
                (*run, "--no-cache", "--set", f"duration={duration}", "--set=expect=[]")
            )[1]
            for duration in (32, 320)
        )

    def timed(what: str, key: str, target: float) -> tuple[str, str, float, float]:
        measured = f"{seconds[key]:.1f} s against {seconds['bare']:.1f} s"
        return what, measured, seconds[key] / seconds["bare"], target

    print(
        "## The main job\n\n"
        "Wall time of `testbed run generator-trip --no-report`, start-up and scoring included, "
        "against a bare ANDES script with the same case, step and event. Median of "
        f"{REPEATS} turns each, after one run that compiles the kernels. Memory is the peak of "
        "resident memory summed over all processes."
    )
    print_targets(
        [
            timed("Uncached, a process per part", "uncached", 1.15),
            timed(
                "The same with [every effect](../benchmarks/every-effect.yaml) on", "effects", 1.3
            ),
            timed("And two more PMUs, and every stage before `tracker`", "repaired", 1.3),
            timed("Cached, `--inline`", "cached", 0.5),
            (
                "Memory at ten times the duration",
                f"{long:.0f} MB against {usual:.0f} MB",
                long / usual,
                1.2,
            ),
        ]
    )


if __name__ == "__main__":
    main()
