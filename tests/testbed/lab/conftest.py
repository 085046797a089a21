import re
import shutil
import subprocess
from collections import defaultdict
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import testbed
from emulators.c37118.streams import Pmus, WireFormat, plan_streams
from gridcore.simtime import Cadence

SCENARIO = {
    "name": "lab",
    "duration": 2,
    "grid": {"case": "ieee14"},
    "events": [{"at": 0.5, "type": "load_step", "bus": 9, "scale": 1.5}],
    "pmus": [
        {"buses": [2, 6, 7], "rate": 60, "noise": {"tve": 0.004}, "dropout": {"probability": 0.05}},
        {"buses": [9], "rate": 30, "noise": {"tve": 0.004}, "clock": {"gps_loss": [{"at": 1}]}},
    ],
    "rtus": [{"buses": "all", "period": 1, "noise": {"relative": 0.02}}],
    "estimators": [{"name": "hybrid", "type": "two_pass"}],
}


@pytest.fixture(scope="session")
def scenario():
    return SCENARIO


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """The folder of a run with two PMU fleets, lost frames, an unlocked clock and RTUs."""
    return testbed.run(SCENARIO, tmp_path_factory.mktemp("lab"), inline=True, report=False).folder


@pytest.fixture(scope="session")
def stored():
    def read(folder, path):
        with h5py.File(folder / "results.h5") as file:
            return file[path].asstr()[()] if file[path].dtype.kind == "O" else file[path][()]

    return read


@pytest.fixture(scope="session")
def in_si(run, stored):
    """A fleet's phasors in volts and amperes, worked out here from the case's bases."""
    kv = dict(zip(stored(run, "grid/bus"), stored(run, "grid/base_kv"), strict=True))

    def phasors(fleet):
        bases = []
        for name in stored(run, f"pmu/{fleet}/channel"):
            line_to_line = 1000 * kv[int(re.search(r"\d+", name)[0])]
            bases.append(line_to_line if name[0] == "V" else 100e6 / line_to_line)
        return stored(run, f"pmu/{fleet}/phasor") * bases / np.sqrt(3)

    return phasors


@pytest.fixture(scope="session")
def phasors_of():
    """All phasors of some signals, as complex columns."""

    def phasors(signals):
        size, angle = (
            signals.values[:, [signals.index[f"{name} {part}"] for name in signals.phasors]]
            for part in ("magnitude", "angle")
        )
        return size * np.exp(1j * np.radians(angle))

    return phasors


@pytest.fixture(scope="session")
def counting():
    """A stream of one PMU at 50 frames/s, and its frames: the voltage of frame k is k + 1."""

    def stream_and_frames(count, channels=1, idcode=1):
        names, device = [f"V:{k}" for k in range(channels)], np.zeros(channels, dtype=int)
        pmus = Pmus(["A"], np.array([0.02]), names, device, np.ones(channels), 50)
        (stream,) = plan_streams(pmus, WireFormat(), text="about", idcode=idcode)
        phasor, none = np.arange(1, count + 1)[:, None] + 0j * device, np.zeros((count, 1), int)
        time = Cadence.at_rate(50).instants(0, count)
        return stream, stream.data(time, phasor, none + 50.0, none, none)

    return stream_and_frames


class Dissected(defaultdict):
    """One frame's fields as Wireshark shows them, by name less `synphasor.`."""

    def __init__(self, element):
        super().__init__(list)
        self.lines = []
        for field in element.iter("field"):
            self[field.get("name").removeprefix("synphasor.")].append(field.get("show"))
            self.lines.append(field.get("showname") or field.get("show"))

    def numbers(self, name):
        return [int(each, 16) if each.startswith("0x") else float(each) for each in self[name]]

    def found(self, pattern):
        return [match.groups() for line in self.lines if (match := re.search(pattern, line))]

    @property
    def phasors(self):
        polar = self.found(r'^Phasor #\d+: ".*", *(\S+?)[VA] ∠ *(\S+)°')
        return [float(size) * np.exp(1j * np.radians(float(angle))) for size, angle in polar]

    @property
    def frequencies(self):
        return [float(each) for (each,) in self.found(r"ctual frequency(?: value)?: ([-\d.]+|nan)")]


@pytest.fixture(scope="session")
def tshark():
    """The C37.118 frames in a capture file. Fails on a bad checksum or a malformed packet."""
    if not shutil.which("tshark"):
        pytest.skip("tshark, which judges the C37.118 codec, is not installed")

    def dissect(path):
        command = ["tshark", "-n", "-r", path, "-T", "pdml", "-J", "synphasor _ws.malformed"]
        tree = ElementTree.fromstring(
            subprocess.run(command, capture_output=True, check=True).stdout
        )
        assert not [each for each in tree.iter("proto") if each.get("name") == "_ws.malformed"]
        frames = [Dissected(each) for each in tree.iter("proto") if each.get("name") == "synphasor"]
        assert {each for frame in frames for each in frame["checksum.status"]} == {"1"}
        return frames

    return dissect
