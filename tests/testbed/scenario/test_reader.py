import codecs

import numpy as np
import pytest
import yaml

from gridcore.errors import InputError
from testbed.scenario.document import parse, parse_assignment, to_yaml
from testbed.scenario.limits import check_instants
from testbed.scenario.reader import read_scenario, scenario_text, stored_scenario

CLEAN = """\
name: Tromsø
duration: 3
grid: {case: kundur}
events:
  - {at: 1, type: fault, bus: 7, duration: 0.1}
pmus:
  - buses: [5, 7]
    noise:
      tve: 1e-3
estimators:
  - {name: classical, type: wls}
expect:
  - {estimator: classical, metric: rmse, max: 0.1}
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, overrides=None):
        (tmp_path / "trip.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_scenario("trip.yaml", overrides).scenario

    return read


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("duration: 3", "duraton: 3", "2: duraton: unknown key. Did you mean 'duration'?"),
        ("tve:", "tv:", "9: pmus[0].noise.tv: unknown key. Did you mean 'tve'?"),
        ("bus: 7,", "buss: 7,", "5: events[0].buss: unknown key. Did you mean 'bus'?"),
        (
            "type: fault",
            "type: falt",
            "5: events[0].type: unknown type 'falt'. Did you mean 'fault'",
        ),
        ("type: fault, ", "", "5: events[0]: this entry needs a 'type'"),
        (", duration: 0.1", "", "5: events[0].duration: this key is required"),
        ("0.1}\npmus", "100 ms}\npmus", "found '100 ms'. Write a plain number in s"),
        ("0.1}\npmus", "0,1}\npmus", "5: events[0].1: unknown key. Is this a decimal comma?"),
        (
            "1e-3",
            "0.1%",
            "9: pmus[0].noise.tve: expected a number, but found '0.1%'. Write a share",
        ),
        ("1e-3", "0,001", "Use a decimal point"),
        ("duration: 3", "duration: -3", "2: duration: expected a value above 0 s, but found -3"),
        ("duration: 3", "duration: true", "2: duration: expected a number, but found True"),
        ("bus: 7,", "bus: 7, trip_line: [7, x],", "5: events[0].trip_line[1]: expected a whole"),
        ("[5, 7]", "every", "7: pmus[0].buses: expected a list"),
        ("estimator: classical", "estimator: clasic", "13: expect[0].estimator: no estimator is"),
        ("max: 0.1", "max: 0.1, after: 3", "13: expect[0].after: nothing is left to score"),
        ("type: wls}", "type: wls}\n  - {name: classical, type: wls}", "12: estimators[1].name"),
        ("duration: 3", "duration: 3\nduration: 4", "3: duration: given twice, first on line 2"),
        ("    noise:", "\tnoise:", "8: this line is indented with a tab"),
        ("[5, 7]", "[5, 7", "8: this is not valid YAML"),
        ("kundur", "!!python/object/apply:os.getcwd []", "3: the tag"),
        ("expect:", "---\nexpect:", "13: a second document"),
        (CLEAN, "", "1: the file is empty"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(read, right, wrong, message):
    with pytest.raises(InputError, match=r"^trip.yaml:") as refusal:
        read(CLEAN.replace(right, wrong))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        f"---\n\n{CLEAN}\n...\n".encode(),
    ],
)
def test_a_file_saved_on_another_system_reads_the_same(read, saved):
    assert read(saved) == read(CLEAN)
    assert (read(saved).name, read(saved).pmus[0].noise.tve) == ("Tromsø", 0.001)


@pytest.mark.parametrize(("name", "code_page"), [("Москва", "cp1251"), ("电网", "gbk")])
def test_a_code_page_that_cannot_be_told_is_refused_unless_it_is_in_a_comment(
    read, name, code_page
):
    with pytest.raises(InputError, match=r"^trip.yaml:1: .* Save it as UTF-8"):
        read(CLEAN.replace("Tromsø", name).encode(code_page))
    assert read(CLEAN.replace("Tromsø", f"x # {name}").encode(code_page)).name == "x"


def test_a_list_or_block_whose_entries_are_all_commented_out_is_left_out(read):
    scenario = read(CLEAN.replace("  - {at", "#  - {at").replace("tve:", "# tve:"))
    assert (scenario.events, scenario.pmus[0].noise.tve) == ([], 0)


def test_aliases_and_merges_are_copies(read):
    text = "duration: 1\ngrid: {case: kundur}\npmus: [&a {noise: {tve: 0.1}}, {<<: *a, rate: 10}]"
    first, second = read(text, {"pmus.1.noise.tve": 0.2}).pmus
    assert (first.noise.tve, second.noise.tve, second.rate) == (0.1, 0.2, 10)


def bomb():
    levels = (f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 9)}]" for n in range(12))
    return "k0: &k0 [1]\n" + "\n".join(levels)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bomb(), "The limit is 200,000"),
        ("a: " + "[" * 100_000, "deep. The limit is 20"),
        ("a: &a [*a]", "has no finished &a"),
        ("#" * 2_000_000, "2,000,000 bytes"),
    ],
    ids=["aliases", "nesting", "cycle", "size"],
)
def test_a_file_past_a_limit_is_refused_with_the_number(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_run_of_absurd_length_is_refused_with_its_count(read):
    with pytest.raises(InputError, match="60,000,000 instants"):
        check_instants(read(CLEAN, {"duration": 1e6}))


def test_overrides_reach_entries_by_number_or_name_and_make_blocks(read):
    flags = ["pmus.0.noise.tve=1e-2", "estimators.classical.type=two_pass", "rtus.0.buses=[1, 2]"]
    scenario = read(CLEAN, dict(parse_assignment(text, "--set") for text in flags))
    assert (scenario.pmus[0].noise.tve, scenario.rtus[0].buses) == (0.01, [1, 2])
    assert scenario.estimators[0].type == "two_pass"


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("pmus.0.noise.tev", "--set pmus.0.noise.tev: pmus[0].noise.tev: unknown key"),
        ("pmus.1.rate", "--set pmus.1.rate: pmus: this list has no entry '1'"),
        ("duration.x", "--set duration.x: duration: this is the single value 3"),
    ],
)
def test_a_wrong_override_is_blamed_on_the_flag(read, key, message):
    with pytest.raises(InputError) as refusal:
        read(CLEAN, {key: 1})
    assert str(refusal.value).startswith(message)


def test_extending_merges_blocks_and_keeps_each_path_with_its_own_file(read, tmp_path):
    base = tmp_path / "études de cas" / "base.yaml"
    base.parent.mkdir()
    base.write_text(CLEAN.replace("kundur", "my grid.raw"), encoding="utf-8")
    scenario = read("extends: études de cas/base.yaml\ngrid: {step: 0.01}\nevents: []")
    assert (scenario.grid.case, scenario.grid.step) == (str(base.parent / "my grid.raw"), 0.01)
    assert (scenario.name, scenario.events, len(scenario.pmus)) == ("trip", [], 1)


def test_a_mistake_in_an_extended_file_is_placed_there_and_a_loop_is_refused(read, tmp_path):
    (tmp_path / "base.yaml").write_text(CLEAN.replace("tve", "tv"), encoding="utf-8")
    with pytest.raises(InputError, match=r"^base.yaml:9: "):
        read("extends: base.yaml")
    (tmp_path / "base.yaml").write_text("extends: trip.yaml")
    with pytest.raises(InputError, match=r"^base.yaml:1: extends: trip.yaml leads back"):
        read("extends: base.yaml")


def test_a_dictionary_may_hold_tuples_and_numpy_values():
    data = {"extends": "generator-trip", "seed": np.int64(4), "pmus": ({"buses": np.arange(1, 3)},)}
    scenario = read_scenario(data).scenario
    assert (scenario.seed, scenario.pmus[0].buses) == (4, [1, 2])


def test_stored_text_reads_back_the_same_here_and_in_another_reader():
    scenario = read_scenario("generator-trip").scenario
    assert stored_scenario(scenario_text(scenario)) == scenario
    awkward = {"text": ["1e3", "no", "NULL", "010", "a: b", "é"], "numbers": [5e-6, 1e22, 10]}
    assert parse(to_yaml(awkward), "").data == yaml.safe_load(to_yaml(awkward)) == awkward
