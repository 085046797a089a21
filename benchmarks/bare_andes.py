"""A scenario's case, step and events in a plain ANDES script: the yardstick for a run's speed.

    python -m benchmarks.bare_andes generator-trip

It takes a shipped name or a scenario file, and leaves ANDES' settings at their defaults apart from
the step, the end and the stability criterion. It knows the built-in dynamic cases and the five
basic events.
"""

import sys
from pathlib import Path
from typing import Any

import andes
import yaml

CASES = {
    "kundur": "kundur/kundur_full.xlsx",
    "ieee14": "ieee14/ieee14_full.xlsx",
    "ieee39": "ieee39/ieee39_full.xlsx",
    "npcc140": "npcc/npcc.xlsx",
    "wecc179": "wecc/wecc_full.xlsx",
    "gb2224": "GBnetwork/GBnetwork.xlsx",
}


def load(case: str, **options: Any) -> Any:
    """A built-in case or a file, with its own events off, ready for more devices."""
    path = andes.get_case(CASES[case]) if case in CASES else case
    system = andes.load(path, setup=False, no_output=True, default_config=True, **options)
    for model in system.TimedEvent.models.values():
        model.u.v = [0] * model.n
    return system


def find_line(system: Any, ends: list[int], circuit: int = 1) -> Any:
    lines = zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True)
    return [line for line, *buses in lines if set(buses) == set(ends)][circuit - 1]


def add_event(system: Any, event: dict[str, Any]) -> None:
    at, bus, circuit = event["at"], event.get("bus"), event.get("circuit", 1)
    match event["type"]:
        case "generator_trip":
            for machine in system.SynGen.find_idx("bus", [bus], allow_all=True)[0]:
                system.add("Toggle", {"model": "SynGen", "dev": machine, "t": at})
        case "line_trip" | "line_close":
            line = find_line(system, event["line"], circuit)
            system.add("Toggle", {"model": "Line", "dev": line, "t": at})
        case "fault":
            end = at + event["duration"]
            impedance = {"xf": event.get("x", 0.01), "rf": event.get("r", 0.0)}
            system.add("Fault", {"bus": bus, "tf": at, "tc": end, **impedance})
            if "trip_line" in event:
                line = find_line(system, event["trip_line"], circuit)
                system.add("Toggle", {"model": "Line", "dev": line, "t": end})
        case "load_step":
            change = {"t": at, "model": "PQ", "method": "*", "amount": event["scale"]}
            for device in system.PQ.find_idx("bus", [bus], allow_all=True)[0]:
                for parameter in "Req", "Xeq":
                    system.add("Alter", {"dev": device, "src": parameter, **change})
        case other:
            raise SystemExit(f"this script does not know the event {other}")


def simulate(system: Any, duration: float, step: float, criterion: bool = False) -> None:
    """ANDES' stability criterion is off unless asked for: it takes a tripped rotor for a slip."""
    system.setup()
    system.TDS.config.tf, system.TDS.config.tstep = duration, step
    system.TDS.config.no_tqdm = 1
    system.TDS.config.criteria = int(criterion)
    if not (system.PFlow.run() and system.TDS.run()):
        raise SystemExit("ANDES did not finish")


def main() -> None:
    name = sys.argv[1] if len(sys.argv) > 1 else "generator-trip"
    shipped = Path(__file__).parents[1] / "scenarios" / f"{name}.yaml"
    scenario = yaml.safe_load((shipped if shipped.is_file() else Path(name)).read_bytes())
    rates = [fleet.get("rate", 60) for fleet in scenario.get("pmus", [])]
    step = scenario["grid"].get("step") or (1 / max(rates) if rates else 0.02)
    andes.config_logger(stream_level=40, file=False)
    system = load(scenario["grid"]["case"])
    for event in scenario.get("events", []):
        add_event(system, event)
    simulate(system, scenario["duration"], min(step, 0.02))


if __name__ == "__main__":
    main()
