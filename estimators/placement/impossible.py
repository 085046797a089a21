"""Says why no placement meets a requirement, and at which buses."""

from collections.abc import Iterable

from estimators.placement import programme
from estimators.placement.blind_spots import BlindSpot
from estimators.placement.cover import Cover
from gridcore.errors import listing


def why_impossible(cover: Cover) -> str:
    requirement = cover.requirement
    hopeless = [spot for (row, needed), spot in cover.rows.items() if len(row) < needed]
    spots = hopeless or programme.unmet(cover)
    # What fails with nothing out says the most.
    spots = [spot for spot in spots if spot.outage is None] or spots
    blind = {bus for spot in spots for bus in spot.buses}
    near = blind.union(*(cover.graph.circuits[bus] for bus in blind))

    aim = "observes every bus"
    if requirement.depth:
        aim = f"leaves at most {requirement.depth} adjoining buses unobserved"
    text = f"no placement {aim}{_failures(cover, spots)}. "
    text += "It always fails at" if hopeless else "One that comes closest fails at"
    text += f" {_buses(cover, blind)}."
    if near & requirement.forbidden:
        text += f" Allow a PMU at {_buses(cover, near & requirement.forbidden)}."
    if requirement.channels is not None and any(
        len(cover.graph.branches_at(bus)) > requirement.channels
        for bus in near - requirement.forbidden
    ):
        text += f" A PMU nearby has more branches than current channels ({requirement.channels})."
    if requirement.pmu_loss:
        text += " Two PMUs must see a bus, and no bus takes two."
    return text


def _failures(cover: Cover, spots: list[BlindSpot]) -> str:
    outages = sorted({spot.outage for spot in spots if spot.outage is not None})
    if outages:
        names = listing(map(cover.graph.network.branch_name, outages))
        return f" after the outage of {'line' if len(outages) == 1 else 'any of the lines'} {names}"
    return " after the loss of any one PMU" if cover.requirement.pmu_loss else ""


def _buses(cover: Cover, positions: Iterable[int]) -> str:
    numbers = sorted(cover.graph.network.bus[list(positions)].tolist())
    return f"{'bus' if len(numbers) == 1 else 'buses'} {listing(numbers)}"
