import pytest

from emulators.c37118 import framing
from emulators.c37118.framing import Command, Frame, FrameError, Kind, Splitter, command_frame


def test_the_checksum_is_crc_ccitt_with_its_published_check_value():
    assert framing._checksum(b"123456789") == 0x29B1


def test_a_command_has_the_bytes_that_the_format_prescribes():
    content = command_frame(Command.START, 0x1E36, 0x44856030).encode()
    assert content[:-2] == bytes.fromhex("aa41 0012 1e36 44856030 00000000 0002")
    assert [frame.command for frame in Splitter().feed(content)] == [Command.START]


@pytest.mark.parametrize("size", [1, 2, 3, 17, 43, 10_000])
def test_frames_may_be_split_across_segments_or_merged_in_one(sender, magnitudes, size):
    stream = sender().describe() + b"".join(map(sender().data, range(20)))
    pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert magnitudes(pieces) == list(range(100, 120))


def test_damage_to_any_byte_of_a_frame_costs_that_frame_alone(sender, magnitudes):
    frames = [sender().data(number) for number in range(4)]
    for place in range(len(frames[1])):
        damaged = bytearray(frames[1])
        damaged[place] ^= 0xC1
        pieces = [sender().describe(), frames[0], bytes(damaged), *frames[2:]]
        assert magnitudes(pieces) == [100, 102, 103], place


def test_good_frames_come_at_once_after_a_bad_checksum_which_is_counted(sender):
    good, splitter = sender().data(0), Splitter()
    bad = good[:-1] + bytes([good[-1] ^ 1])
    assert [frame.encode() for frame in splitter.feed(bad + good + good)] == [good, good]
    assert splitter.skipped == len(bad)


def test_a_frame_inside_another_frames_body_is_not_one():
    outer = Frame(Kind.HEADER, 1, 1, 0, 0, 0, command_frame(Command.STOP, 1).encode())
    splitter = Splitter()
    assert [each for byte in outer.encode() for each in splitter.feed(bytes([byte]))] == [outer]


def test_a_flood_of_false_starts_costs_work_in_proportion_to_its_length(sender, monkeypatch):
    checked, checksum = [], framing._checksum
    monkeypatch.setattr(framing, "_checksum", lambda b: checked.append(len(b)) or checksum(b))
    flood, good = b"\xaa\x01\xff\xff" * 100_000, sender().data(0)
    frames = Splitter().feed(flood + good, last=True)
    assert sum(checked) < 50 * len(flood)  # checking each would take 16,000 times its length
    assert [frame.encode() for frame in frames] == [good]


def test_a_frame_over_65535_bytes_is_refused():
    assert len(Frame(Kind.HEADER, 1, 1, 0, 0, 0, bytes(65_519)).encode()) == 65_535
    with pytest.raises(FrameError, match="65,536"):
        Frame(Kind.HEADER, 1, 1, 0, 0, 0, bytes(65_520)).encode()
