"""What a sweep of seeds costs, and what a second core gives."""

from statistics import median

from benchmarks.commands import BARE_ANDES, TESTBED, print_targets, scratch, wall_time

ESTIMATORS = "estimators=[{type: wls}, {type: two_pass, pmu_weight: 5}]"
SEEDS = 100
REPEATS = 3


def main() -> None:
    def sweep(cores: int, seeds: int) -> float:
        with scratch() as folder:
            changes = ("--set", ESTIMATORS, "--set", "expect=[]")
            options = ("--seeds", seeds, "--jobs", cores, "-o", folder / "sweep")
            return wall_time((*TESTBED, "sweep", "generator-trip", *changes, *options))

    sweep(1, 1)  # compiles what a first run compiles
    turns = [
        (wall_time((*BARE_ANDES, "generator-trip")), sweep(1, SEEDS), sweep(2, SEEDS))
        for _ in range(REPEATS)
    ]
    bare, one, two = map(median, zip(*turns, strict=True))
    print(
        "## Sweeps\n\n"
        f"Wall time of {SEEDS} seeds of `generator-trip` with `wls` and `two_pass`, from an empty "
        f"cache to the report. Median of {REPEATS} turns each."
    )
    print_targets(
        [("On two cores, in bare ANDES runs", f"{two:.1f} s against {bare:.1f} s", two / bare, 10)]
    )
    print_targets(
        [("Speed of two cores over one", f"{one:.1f} s against {two:.1f} s", one / two, 1.7)], True
    )


if __name__ == "__main__":
    main()
