"""Streams of frames from the 12-bus test grid, and a chain to pass them through."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from estimators.conditioning.chain import Chain


class Stream:
    """50 frames/s. The grid runs 0.3 Hz slow, so all angles turn by 108° a second."""

    def __init__(self, bench, relative):
        pmus = bench.context.pmus
        pmus = replace(pmus, relative=np.full(len(pmus.relative), relative), floor=pmus.floor / 100)
        self.context = replace(bench.context, pmus=pmus)
        self.bench = replace(bench, context=self.context)

    def column(self, name):
        return self.context.pmus.channels.name.index(name)

    def frames(self, seconds, seed=0, state=None, factor=None, slip=-0.3):
        """`state(t)` gives the voltages, and `factor(t)` multiplies the (C,) readings."""
        pmus, network = self.context.pmus, self.bench.network
        time = np.arange(round(seconds * 50)) / 50
        voltage = np.array([self.bench.voltage if state is None else state(t) for t in time])
        voltage = voltage * np.exp(2j * np.pi * slip * time)[:, None]
        self.exact = pmus.channels.measure(network, voltage)
        noise = np.random.default_rng(seed).standard_normal((*self.exact.shape, 2)) @ [1, 1j]
        phasor = self.exact + pmus.sigma(self.exact) * noise
        if factor is not None:
            phasor = phasor * np.array([factor(t) for t in time])
        phasor.flags.writeable = False
        first = self.bench.frame(slip=slip)
        return [
            replace(first, time=t, arrival=t, phasor=row, sigma=pmus.sigma(row))
            for t, row in zip(time, phasor, strict=True)
        ]

    def on(self, names, value, start=0.0, end=np.inf):
        """A `factor` for some channels, or for the device of this index, through a span."""
        pmus = self.context.pmus
        hit = pmus.device == names if isinstance(names, int) else np.isin(pmus.channels.name, names)
        return lambda t: np.where(hit & (start <= t < end), value, 1)

    def moving(self, start=0.0, hertz=0.0, size=0.3, bus=4):
        """A `state`: from `start`, a load's current steps by `size`, or swings at a frequency."""
        matrix = self.bench.network.admittance.toarray()
        shape = np.append(0, np.linalg.solve(matrix[1:, 1:], np.eye(len(matrix))[bus, 1:]))
        return lambda t: (
            self.bench.voltage
            + (t >= start) * size * shape * np.cos(2 * np.pi * hertz * (t - start))
        )

    def through(self, stage, messages, **options):
        return Passed(Chain(self.context, [{"type": stage, **options}]), messages)


class Passed:
    def __init__(self, chain, messages):
        self.messages, self.released_at, rows, self.found = [], [], defaultdict(list), {}
        for index, message in enumerate(messages):
            released = chain.process(message)
            self.messages += released
            self.released_at += [message.time] * len(released)
            if index % 25 == 0 or index == len(messages) - 1:
                record = chain.record()
                self.found |= record.whole
                for name, values in record.rows.items():
                    rows[name] += list(values)
        self.messages += chain.flush()
        self.found |= {name: np.array(values) for name, values in rows.items()}
        self.rejected = {(round(time, 6), name) for time, _, name in chain.take_rejected()}

    def __getitem__(self, name):
        return self.found.get(f"0/{name}", np.empty(0))

    @property
    def phasor(self):
        return np.array([frame.phasor for frame in self.messages])

    @property
    def blamed(self):
        return {name for _, name in self.rejected}


@pytest.fixture(scope="session")
def stream_of(mesh, bench_of):
    def build(pmus="all", relative=2e-4, rtus=()):
        return Stream(bench_of(*mesh, pmus=pmus, rtus=rtus), relative)

    return build
