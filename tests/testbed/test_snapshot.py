import json

import numpy as np
import pytest

from gridcore.channels import Channels
from testbed.cli import main
from testbed.grid.cases import load_case
from testbed.grid.settings import GridSettings


@pytest.fixture(scope="module")
def case():
    return load_case(GridSettings(case="ieee14"))


def scada(case, positions=range(14)):
    channels = Channels.of_rtus(case.network, positions)
    values = channels.measure(case.network, case.voltage).tolist()
    return {name: f"{value},0.01" for name, value in zip(channels.name, values, strict=True)}


def phasors(case, positions=range(14)):
    channels = Channels.of_pmus(case.network, positions)
    values = channels.measure(case.network, case.voltage * np.exp(2j))
    return {
        name: f"{abs(value)},0.002,{np.angle(value, deg=True)}"
        for name, value in zip(channels.name, values, strict=True)
    }


@pytest.fixture
def estimate(tmp_path, capsys):
    def run(rows, *options, case="ieee14"):
        path = tmp_path / "readings.csv"
        lines = ["channel,value,sigma,angle", *(f"{name},{rest}" for name, rest in rows.items())]
        path.write_text("\n".join(lines))
        status = main(["estimate", case, str(path), "--json", *options])
        out, err = capsys.readouterr()
        return status, out and json.loads(out, parse_constant=pytest.fail), err

    return run


def voltage(answer):
    magnitude, angle = (np.array(answer[key], dtype=float) for key in ("magnitude", "angle"))
    return magnitude * np.exp(1j * np.radians(angle))


def test_exact_readings_give_the_power_flow_and_no_remark(case, estimate):
    status, answer, remarks = estimate(scada(case))
    assert (status, remarks, answer["rejected"]) == (0, "", [])
    assert answer["bus"] == list(range(1, 15))
    assert voltage(answer) == pytest.approx(case.voltage, abs=1e-8)


def test_the_slack_keeps_the_angle_that_the_case_gives_it(estimate):
    kundur = load_case(GridSettings(case="kundur"))
    assert abs(np.angle(kundur.voltage[kundur.network.reference])) > 0.1
    _, answer, _ = estimate(scada(kundur, range(10)), case="kundur")
    assert voltage(answer) == pytest.approx(kundur.voltage, abs=1e-8)


@pytest.mark.parametrize("method", [None, "wls", "pmu_linear", "two_pass", "two_step", "lav"])
def test_any_method_solves_mixed_readings(case, estimate, method):
    options = ["--method", method] if method else []
    status, answer, remarks = estimate(scada(case) | phasors(case), *options)
    assert status == 0
    assert voltage(answer) == pytest.approx(case.voltage, abs=1e-6)
    assert ("left out" in remarks) == (method in ("wls", "pmu_linear", "lav"))


def test_gross_errors_are_rejected_unless_kept(case, estimate):
    rows = scada(case) | phasors(case, [1, 5]) | {"P:2-3": "73.0,0.01", "V:6": "1.3,0.002,100"}
    _, answer, remarks = estimate(rows)
    assert set(answer["rejected"]) == {"P:2-3", "V:6"}
    assert "P:2-3" in remarks
    assert voltage(answer) == pytest.approx(case.voltage, abs=1e-6)

    _, answer, remarks = estimate(scada(case) | {"P:2-3": "1.5,0.01"}, "--keep-bad-data")
    assert not answer["rejected"]
    assert "fail the chi-square test" in remarks


def test_an_unobservable_bus_is_null_and_named(case, estimate):
    rows = scada(case, [0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13])
    status, answer, remarks = estimate(rows)
    assert (status, answer["magnitude"][7], answer["angle"][7]) == (0, None, None)
    assert "Unobservable buses: 8." in remarks
    assert np.delete(voltage(answer), 7) == pytest.approx(np.delete(case.voltage, 7), abs=1e-8)
    assert voltage(estimate(rows, "--zero-injection")[1]) == pytest.approx(case.voltage, abs=1e-6)


def test_the_slacks_observable_island_is_given_and_a_larger_one_is_named(case, estimate):
    _, answer, remarks = estimate(scada(case, [0, 7, 8, 9, 10, 11, 12, 13]))
    assert np.flatnonzero(np.isfinite(voltage(answer))).tolist() == [0, 1, 4]
    assert voltage(answer)[[0, 1, 4]] == pytest.approx(case.voltage[[0, 1, 4]], abs=1e-8)
    assert "Buses 4, 6, 7, 8, 9, 10, 11, 12, 13, 14 form an observable island" in remarks


def test_angles_that_cannot_count_from_the_slack_are_remarked(case, estimate):
    _, answer, remarks = estimate(scada(case, [11]))
    assert "their angles count from bus 6" in remarks
    assert answer["angle"][5] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ({"P:2-9": "1,0.01"}, [], "readings.csv:2: channel: no branch joins buses 2 and 9"),
        ({"Vm:1": "1,0.01", "Vm:99": "1,0.01"}, [], "readings.csv:3: channel: ieee14 has no bus"),
        ({"Vm:1": "high,0.01"}, [], "readings.csv:2: value: 'high' is not a number"),
        ({"Vm:1": "1,0"}, [], "readings.csv:2: sigma: a standard deviation must be above zero"),
        ({"Vm:1": "69.2,0.1"}, [], "readings.csv:2: value: voltages must be in per unit"),
        ({"V:1": "1,0.01"}, [], "readings.csv:2: channel: a phasor needs its degrees"),
        ({"Vm:1": "1,0.01,5"}, [], "readings.csv:2: angle: only V and I"),
        ({"P:1-2": "1,0.01"}, [], "no bus is observable"),
        ({"Vm:1": "1,0.01"}, ["--method", "wsl"], "Did you mean 'wls'"),
        ({"Vm:1": "1,0.01"}, ["--method", "two_pass"], "two_pass needs phasors too"),
        ({"Vm:1": "1,0.01"}, ["--method", "pmu_linear"], "cannot use SCADA readings"),
    ],
)
def test_bad_input_gets_its_place_and_cause(estimate, rows, options, message):
    status, answer, remarks = estimate(rows, *options)
    assert (status, answer) == (2, "")
    assert message in remarks
