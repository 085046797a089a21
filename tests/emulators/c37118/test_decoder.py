import random
import tracemalloc
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulators.c37118.decoder import BAD_CONFIGURATION, BAD_STAMP, NO_CONFIGURATION, Decoder
from emulators.c37118.framing import Frame, Kind, Splitter
from gridcore.status import CONFIGURATION_CHANGE


def test_a_configuration_change_midstream_applies_from_there_on(sender, magnitudes):
    old, new = sender(2, scale=0.5), sender(3, scale=0.25)
    stream = [old.describe(), old.data(0), old.data(1), new.describe(), new.data(2), new.data(3)]
    assert magnitudes(stream) == [100, 101, 102, 103]


def test_frames_of_a_new_size_wait_for_the_configuration_that_they_make_a_client_ask_for(
    sender, magnitudes
):
    old, new, decoder = sender(2), sender(3), Decoder()
    decoder.read(Splitter().feed(old.describe() + old.data(0) + new.data(1)))
    assert decoder.wants_configuration
    assert magnitudes([new.data(2), new.describe(), new.data(3)], decoder) == [101, 102, 103]


@pytest.mark.parametrize(("version", "bits"), [(1, [0, 0, 1, 1, 1]), (2, [0, 1, 0, 0, 0])])
def test_frames_after_a_flagged_change_of_scale_are_not_read_by_the_old_one(
    sender, magnitudes, version, bits
):
    old, new = sender(scale=0.5, version=version), sender(scale=0.25, version=version)
    data = [(old if k < 2 else new).data(k, CONFIGURATION_CHANGE * b) for k, b in enumerate(bits)]
    assert magnitudes([old.describe(), *data[:4], new.describe(), data[4]]) == list(range(100, 105))


def test_data_with_only_cfg1_to_go_by_is_counted_and_left_out(sender, magnitudes):
    decoder = Decoder()
    assert magnitudes([sender().describe(Kind.CFG1), sender().data(0)], decoder) == []
    assert decoder.dropped == {NO_CONFIGURATION: 1}


def test_a_fraction_beyond_the_time_base_is_counted_and_left_out(sender, magnitudes):
    (frame,), decoder = Splitter().feed(sender().data(0)), Decoder()
    late = replace(frame, fraction=2_000_000).encode()
    assert magnitudes([sender().describe(), late], decoder) == []
    assert decoder.dropped == {BAD_STAMP: 1}


def test_a_cfg3_too_large_for_one_frame_travels_in_fragments(sender, magnitudes):
    large = sender(phasors=8000)
    fragments = Splitter().feed(large.describe(Kind.CFG3))
    assert [frame.body[:2].hex() for frame in fragments] == ["0001", "0002", "ffff"]
    assert magnitudes([large.describe(Kind.CFG3), large.data(5)]) == [105]
    decoder = Decoder()
    assert magnitudes([fragments[0].encode(), fragments[2].encode(), large.data(5)], decoder) == []
    assert decoder.dropped[BAD_CONFIGURATION] == 1


def test_no_damage_behind_good_checksums_crashes_the_decoder_or_spoils_what_follows(sender):
    """Random bytes never pass the checksum, so the frames are damaged first and summed after."""
    pmus = sender(3), sender(2, scale=0.5)
    sound = [p.describe(k) + p.data(0) + p.data(1) for p in pmus for k in (Kind.CFG2, Kind.CFG3)]
    frames = Splitter().feed(b"".join(sound))
    ending = Splitter().feed(sender().describe() + sender().data(7))
    edits = st.tuples(
        st.integers(0, 11), st.integers(0, 200), st.integers(0, 3), st.binary(max_size=4)
    )

    @settings(max_examples=250, derandomize=True, deadline=None, database=None)
    @given(st.lists(edits, max_size=8))
    def check(edits):
        damaged, decoder = list(frames), Decoder()
        for index, place, length, content in edits:
            body = damaged[index].body
            body = (
                body[: place % (len(body) + 1)] + content + body[place % (len(body) + 1) + length :]
            )
            damaged[index] = replace(damaged[index], body=body)
        pairs = decoder.read([*damaged, *ending]) + decoder.finish()
        decoded = [layout.decode([frame.body]) for frame, layout in pairs]
        assert decoded[-1].magnitude.tolist() == [[107, 107]]

    check()


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.binary(max_size=30) | st.sampled_from([b"\xaa", b"\xaa\x01", b"\xaa\x31\0"])))
def test_any_bytes_around_a_frame_are_all_accounted_for(pieces):
    good, splitter = Frame(Kind.HEADER, 1, 1, 0, 0, 0, b"text"), Splitter()
    found = [each for piece in (*pieces, good.encode(), *pieces) for each in splitter.feed(piece)]
    assert found + splitter.feed(b"", last=True) == [good]
    assert splitter.skipped == 2 * sum(map(len, pieces))


def test_an_endless_stream_that_never_makes_sense_takes_bounded_memory():
    generator, splitter, decoder = random.Random(1), Splitter(), Decoder()
    claims_everything = bytes.fromhex("000f4240 ffff") + bytes(20) + b"\xff" * 6
    tracemalloc.start()
    for count in range(1, 2000):  # 40 MB
        idcode, noise = generator.randrange(65_536), generator.randbytes(10_000)
        frames = [
            Frame(Kind.DATA, 1, idcode, 0, 0, 0, noise),
            Frame(Kind.CFG3, 2, 1, 0, 0, 0, count.to_bytes(2) + noise),
            Frame(Kind.CFG2, 1, idcode, 0, 0, 0, claims_everything),
        ]
        assert not decoder.read(splitter.feed(b"".join(frame.encode() for frame in frames)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000
