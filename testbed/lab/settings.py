"""The `serve:` and `recording:` blocks of a scenario."""

from typing import Annotated, Literal

from pydantic import Field

from emulators.c37118.streams import MOST_IDCODE, WireFormat
from gridcore.settings import FileName, Settings, setting

USUAL_PORTS = {"tcp": 4712, "udp": 4713}
LATEST_START = 4_290_000_000  # leaves the longest run inside the 32 bits of a frame's second

Unit = Literal["pu", "V", "kV", "A", "kA", "W", "kW", "MW", "var", "kvar", "Mvar"]


class ServeSettings(WireFormat):
    """IEEE C37.118.2 streams that other programs can connect to while the run goes on."""

    fleet: int | None = setting(
        None, "Serve each PMU of this entry of `pmus`, from 0. Default: the PDC's output.", ge=0
    )
    protocol: Literal["tcp", "udp"] = setting("tcp", "The transport, for commands and data.")
    host: str = setting(
        "127.0.0.1", "The address to listen on. Anyone who can reach it is served.", min_length=1
    )
    port: int | None = setting(
        None,
        "Of the first stream; the others follow. 0: any free ones. Default: 4712, or 4713 for UDP.",
        ge=0,
        le=0xFFFF,
    )
    id: int = setting(1, "The first stream's IDCODE; the others follow.", ge=1, le=MOST_IDCODE)
    start: int | None = setting(
        None,
        "The stamp of t = 0, from 1970 in UTC. Default: the second in which the run starts.",
        unit="s",
        ge=0,
        le=LATEST_START,
    )
    wait: float = setting(
        0.0, "Hold the run's start this long for a client to ask for data.", unit="s", ge=0, le=3600
    )


class MappedChannel(Settings):
    """One of the testbed's channels, and where the recording has it."""

    channel: str = setting(..., "Such as V:2, I:2-3 or P:2.")
    signal: str = setting(
        ..., "Its name in the output of `testbed convert`, less `magnitude`, `angle` and the unit."
    )
    unit: Unit | None = setting(
        None, "Volts are line to neutral, and powers three-phase. Default: the recording's unit."
    )
    scale: float = setting(1.0, "Multiplies the values first: a transformer's ratio, or -1.")
    angle: str | None = setting(
        None, "The column of a phasor's angle, if `signal` is only that of its magnitude."
    )
    angle_unit: Literal["deg", "rad"] | None = setting(None, "Default: the recording's.")
    shift: float = setting(0.0, "Added to a phasor's angle.", unit="degrees", ge=-360, le=360)
    rate: Annotated[float, Field(gt=0, le=1000)] | None = setting(
        None, "Its frames or scans a second. Default: found from the stamps.", unit="1/s"
    )

    @property
    def role(self) -> str:
        """Which kind of device measures it."""
        return "pmu" if self.channel.partition(":")[0].strip().upper() in ("V", "I") else "rtu"


class StatedAccuracy(Settings):
    """What is claimed for the meters behind a recording."""

    tve: float = setting(0.005, "The PMUs' stated root-mean-square TVE.", gt=0, le=1)
    relative: float = setting(0.02, "The RTUs' stated sigma, as a share of a reading.", gt=0, le=1)
    floor: float | None = setting(
        None, "The least stated sigma. Default: that of a reading of 0.05 pu.", unit="pu", gt=0
    )


class RecordingSettings(Settings):
    """Measurements from a file, in place of emulated ones. The run then has no truth."""

    file: FileName = setting(..., "Anything that `testbed convert` reads.")
    channels: list[MappedChannel] = setting(
        list, "The channel map. Default: every signal that has a channel's name, such as V:2."
    )
    start: float | None = setting(
        None,
        "The value in the recording's `time` column that becomes t = 0. Default: its first whole "
        "second.",
        unit="s",
        ge=-9e9,
        le=9e9,
    )
    stated: StatedAccuracy = setting(StatedAccuracy, "The accuracy that estimators are told.")
    window: float = setting(
        0.0, "How long before its stamp an RTU's value may have been sampled.", unit="s", ge=0
    )

    def rates(self, role: str) -> list[float]:
        """The rate of each fleet of `pmu` or `rtu`, fastest first, once the map is filled in."""
        rates = {each.rate for each in self.channels if each.role == role and each.rate}
        return sorted(rates, reverse=True)
