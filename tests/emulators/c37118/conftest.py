from dataclasses import dataclass

import numpy as np
import pytest

from emulators.c37118.configuration import Configuration, Phasor, Station, encode_configuration
from emulators.c37118.data import Layout, Readings
from emulators.c37118.decoder import Decoder
from emulators.c37118.framing import Frame, Kind, Splitter


@dataclass
class Sender:
    """One PMU whose phasors all have, in frame k, the magnitude 100 + k."""

    phasors: int = 2
    scale: float | None = None  # of the integer format; None for floats
    version: int = 2

    @property
    def configuration(self):
        phasors = tuple(Phasor(f"V{k}", scale=self.scale or 1.0) for k in range(self.phasors))
        return Configuration((Station("A", 7, phasors, float_phasors=not self.scale),), 50)

    def describe(self, kind=Kind.CFG2):
        bodies = encode_configuration(self.configuration, kind)
        return b"".join(Frame(kind, self.version, 7, 0, 0, 0, each).encode() for each in bodies)

    def data(self, number, status=0):
        each, one, none = np.ones((1, self.phasors)), np.ones((1, 1)), np.empty((1, 0))
        readings = Readings(
            np.array([[status]]), each * (100 + number), 0 * each, 60 * one, 0 * one, none, none
        )
        (body,) = Layout(self.configuration).encode(readings)
        stamp = self.configuration.stamp(number * 20_000_000)
        return Frame(Kind.DATA, self.version, 7, *stamp, 0, body).encode()


@pytest.fixture
def sender():
    return Sender


@pytest.fixture
def magnitudes():
    """Of the first phasor in each data frame that can be had from some pieces of a stream."""

    def decode(pieces, decoder=None):
        splitter, decoder = Splitter(), decoder or Decoder()
        pairs = [pair for piece in pieces for pair in decoder.read(splitter.feed(piece))]
        pairs += decoder.read(splitter.feed(b"", last=True)) + decoder.finish()
        return [round(layout.decode([frame.body]).magnitude[0, 0], 6) for frame, layout in pairs]

    return decode
