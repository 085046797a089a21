"""Time and memory at ten times the duration, the PMUs and the buses."""

from benchmarks.commands import TESTBED, print_targets, scratch, time_and_memory
from benchmarks.large_grid import scenario
from testbed.grid.cases import load_case
from testbed.grid.settings import GridSettings

BASE = ("wecc179", 15, 4)
LARGER = {
    "duration (40 s)": ("wecc179", 15, 40),
    "PMUs (150)": ("wecc179", 150, 4),
    "buses (`gb2224`, 12 times)": ("gb2224", 15, 4),
}


def main() -> None:
    with scratch() as folder:

        def cost(case: str, pmus: int, duration: float) -> tuple[float, float]:
            path = folder / "growth.yaml"
            path.write_text(scenario(case, pmus, duration), encoding="utf-8")
            return time_and_memory((*TESTBED, "run", path, "-o", folder / "run", "--no-cache"))

        cost(*BASE[:2], 1.2)  # compiles what a first run compiles
        base = cost(*BASE)
        larger = {what: cost(*size) for what, size in LARGER.items()}
        buses = len(load_case(GridSettings(case=BASE[0])).network)
    print(
        "## Growth\n\n"
        f"A whole uncached run, scoring and the report included, against {BASE[2]} s of {buses} "
        f"buses with {BASE[1]} PMUs, RTUs everywhere, `wls`, `two_pass` and `tracker`. Start-up "
        "is a large share of the smaller run, which flatters these ratios."
    )
    rows = []
    for what, costs in larger.items():
        for name, unit, big, small in zip(
            ("Time", "Memory"), ("s", "MB"), costs, base, strict=True
        ):
            measured = f"{big:,.1f} {unit} against {small:,.1f} {unit}"
            rows.append((f"{name} at ten times the {what}", measured, big / small, 10))
    print_targets(rows)


if __name__ == "__main__":
    main()
