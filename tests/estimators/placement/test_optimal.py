import networkx
import numpy as np
import pytest

from estimators.placement import optimal, programme
from estimators.placement.optimal import optimal_placements
from estimators.placement.requirement import Requirement
from gridcore.errors import InputError

REQUIREMENTS = {
    "plain": {},
    "pmu loss": {"pmu_loss": True},
    "line outage": {"line_outage": True},
    "any outage": {"line_outage": True, "radial": True},
    "either failure": {"pmu_loss": True, "line_outage": True},
    "no currents": {"channels": 0},
    "one current": {"channels": 1},
    "two currents, pmu loss": {"channels": 2, "pmu_loss": True},
    "two currents, line outage": {"channels": 2, "line_outage": True},
    "depth 1": {"depth": 1},
    "depth 2, pmu loss": {"depth": 2, "pmu_loss": True},
    "depth 1, any outage": {"depth": 1, "line_outage": True, "radial": True},
    "sites": {"existing": frozenset([7]), "forbidden": frozenset([1, 2])},
}


def summary(network, optima):
    return [
        (each.sori, pytest.approx(each.nsori), network.bus[list(each.pmus)].tolist())
        for each in optima.placements
    ]


@pytest.mark.parametrize("zero_injection", [False, True])
@pytest.mark.parametrize("name", REQUIREMENTS)
def test_the_optima_and_their_order_are_those_of_an_exhaustive_search(
    random_grid, exhaustive, name, zero_injection
):
    requirement = Requirement(zero_injection=zero_injection, **REQUIREMENTS[name])
    for seed in range(6):
        network = random_grid(seed + 10 * list(REQUIREMENTS).index(name))
        search = exhaustive(network, requirement)
        expected = search.optima()
        if not expected:
            with pytest.raises(InputError, match="no placement"):
                optimal_placements(network, requirement)
            continue
        optima = optimal_placements(network, requirement, 1000)
        assert summary(network, optima) == expected
        assert optima.is_complete
        assert all(search.passes(each.pmus) for each in optima.placements)
        for most in (1, 3):
            assert (
                summary(network, optimal_placements(network, requirement, most)) == expected[:most]
            )


@pytest.mark.parametrize("name", ["plain", "pmu loss", "one current", "depth 1"])
def test_where_merging_costs_too_much_highs_gives_the_same_indices(
    random_grid, exhaustive, monkeypatch, name
):
    monkeypatch.setattr(optimal, "_RANKING_STEPS", 0)
    network, requirement = random_grid(5, size=9), Requirement(**REQUIREMENTS[name])
    expected = exhaustive(network, requirement).optima()
    optima = optimal_placements(network, requirement, 1000)
    found = summary(network, optima)
    assert [each[:2] for each in found] == [each[:2] for each in expected[:10]]
    assert optima.is_ranked
    assert optima.is_complete == (len(expected) < 10)


def test_a_ranking_that_runs_out_of_time_keeps_the_count_and_claims_no_rank(
    random_grid, exhaustive, monkeypatch
):
    monkeypatch.setattr(optimal, "_RANKING_STEPS", 0)
    network, requirement = random_grid(5, size=9), Requirement()
    expected = exhaustive(network, requirement).optima()
    optima = optimal_placements(network, requirement, 1000, ranking_seconds=0)
    (found,) = summary(network, optima)
    assert found in expected
    assert optima.at_least == len(optima.placements[0].pmus)
    assert not optima.is_ranked
    assert not optima.is_complete


def test_a_search_that_was_given_up_claims_no_optimum(grid_of, monkeypatch):
    monkeypatch.setattr(optimal, "_RANKING_STEPS", 0)
    monkeypatch.setattr(programme, "_MOST_NODES", 1)
    network, _ = grid_of(list(networkx.random_regular_graph(5, 70, seed=1).edges))
    optima = optimal_placements(network, Requirement())
    assert 70 / 6 <= optima.at_least < len(optima.placements[0].pmus)
    assert not optima.is_ranked
    assert not optima.is_complete


def test_zero_injection_buses_do_not_vouch_for_each_other(grid_of):
    """Two ends and three passive buses in a row. A PMU at either end sees all, by a chain."""
    chain, _ = grid_of([(0, 1), (1, 2), (2, 3), (3, 4)], passive=[1, 2, 3])
    assert len(optimal_placements(chain, Requirement(zero_injection=True), 9).placements) == 5
    # With a load at bus 2, nothing ties the passive pair beyond it to a PMU at bus 1.
    broken, _ = grid_of([(0, 1), (1, 2), (2, 3), (3, 4)], passive=[2, 3])
    optima = optimal_placements(broken, Requirement(zero_injection=True), 9)
    assert [list(each.pmus) for each in optima.placements] == [[1]]


@pytest.mark.parametrize(("last", "count"), [(0.1j, 2), (0.2j, 1)])
def test_two_balances_that_say_the_same_count_once(grid_of, last, count):
    """Passive buses 2 and 3 are both joined to the loads 4 and 5, and are seen from bus 1."""
    lines = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 3), (2, 4)]
    impedance = dict.fromkeys(range(5), 0.1j) | {5: last}
    network, _ = grid_of(lines, impedance=impedance, passive=[1, 2])
    requirement = Requirement(zero_injection=True, existing=frozenset([0]))
    assert len(optimal_placements(network, requirement).placements[0].pmus) == count


def test_a_double_circuit_survives_an_outage_only_if_both_are_measured(grid_of):
    network, _ = grid_of([(0, 1), (0, 1)])
    for channels, count in ((None, 1), (2, 1), (1, 2)):
        optima = optimal_placements(network, Requirement(line_outage=True, channels=channels))
        assert len(optima.placements[0].pmus) == count


def test_open_branches_show_nothing_and_dead_buses_need_no_pmu(grid_of, opened):
    network, _ = grid_of([(0, 1), (0, 2), (0, 3), (2, 3), (3, 4)])
    optima = optimal_placements(opened(network, 2, 4), Requirement(), 9)
    assert {len(each.pmus) for each in optima.placements} == {2}
    assert not any(4 in each.pmus for each in optima.placements)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forbidden": frozenset([0, 2])}, "always fails at bus 3. Allow a PMU at buses 1, 3"),
        ({"forbidden": frozenset([2]), "pmu_loss": True}, "loss of any one PMU.* at bus 3"),
        (
            {"forbidden": frozenset([2]), "line_outage": True, "radial": True},
            "outage of line 1-3.* at bus 3",
        ),
        ({"forbidden": frozenset([1, 2, 3]), "channels": 2}, r"closest fails at bus \d.*channels"),
        ({"forbidden": frozenset(range(4))}, "every bus is forbidden"),
    ],
)
def test_an_impossible_request_names_the_buses(grid_of, keys, message):
    star, _ = grid_of([(0, 1), (0, 2), (0, 3)])
    with pytest.raises(InputError, match=message):
        optimal_placements(star, Requirement(**keys))


def test_a_long_chain_has_the_count_of_the_closed_form(grid_of):
    """A path of 3k + 2 buses has k + 2 smallest dominating sets, each of k + 1."""
    with np.errstate(all="ignore"):
        network, _ = grid_of([(bus, bus + 1) for bus in range(3 * 100 + 1)])
    optima = optimal_placements(network, Requirement(), 1000)
    assert len(optima.placements) == 102
    assert len(optima.placements[0].pmus) == 101
