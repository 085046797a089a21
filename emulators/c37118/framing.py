"""What all frames share: a prefix, a body and a checksum, and how to find them in a stream."""

import re
import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

MOST_BYTES = 0xFFFF
VERSIONS = {2005: 1, 2011: 2}

_PREFIX = struct.Struct(">BBHHII")
ENVELOPE_BYTES = _PREFIX.size + 2  # with the checksum

_LEAD = 0xAA
_START = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52]")
# Bytes that look like the start of a long frame cost a long checksum each. So that a flood of them
# cannot stall the reader, such work is rationed by the bytes that have been passed.
_ALWAYS_CHECKED = 1024
_CREDIT_PER_BYTE = 32
_MOST_CREDIT = 64 * MOST_BYTES


class FrameError(ValueError):
    """Something does not fit the format, on the way in or on the way out."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2  # what the device could send
    CFG2 = 3  # what it does send
    COMMAND = 4
    CFG3 = 5  # as CFG-2, with long names and exact scales; since 2011


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


@dataclass(frozen=True)
class Frame:
    kind: Kind
    version: int  # 1 for 2005, 2 for 2011
    idcode: int  # of the stream
    second: int  # since 1970, UTC
    fraction: int  # of a second, in units of the configuration's time base
    quality: int  # leap second flags, and the time quality code in the low four bits
    body: bytes

    def encode(self) -> bytes:
        size = ENVELOPE_BYTES + len(self.body)
        if size > MOST_BYTES:
            raise FrameError(f"a frame holds {MOST_BYTES:,} bytes, and this one needs {size:,}")
        kind, fraction = self.kind << 4 | self.version, self.quality << 24 | self.fraction
        content = _PREFIX.pack(_LEAD, kind, size, self.idcode, self.second, fraction) + self.body
        return content + _checksum(content).to_bytes(2)

    @property
    def command(self) -> int | None:
        """The command word, if this is a command frame. Words beyond `Command` are the user's."""
        is_command = self.kind == Kind.COMMAND and len(self.body) >= 2
        return int.from_bytes(self.body[:2]) if is_command else None


def command_frame(command: Command, idcode: int, second: int = 0) -> Frame:
    # Devices of both years take version 1, but only those of 2011 know CFG-3.
    version = 2 if command == Command.SEND_CFG3 else 1
    return Frame(Kind.COMMAND, version, idcode, second, 0, 0, command.to_bytes(2))


class Splitter:
    """Finds the frames with good checksums in a stream, however it is cut into pieces.

    After damage it looks for the next frame one byte further on, since the damaged frame's size
    cannot be trusted. Between calls it holds less than one frame.
    """

    def __init__(self, longest: int = MOST_BYTES) -> None:
        self.skipped = 0  # bytes that were in no good frame
        self._longest = longest
        self._buffer = bytearray()
        self._credit = _MOST_CREDIT

    def feed(self, content: bytes, *, last: bool = False) -> list[Frame]:
        """The frames that these bytes complete. `last` says that no byte can follow them."""
        buffer = self._buffer
        buffer += content
        frames, position, used = [], 0, 0
        while match := _START.search(buffer, position):
            start = match.start()
            self._earn(start - position + 1)
            size = int.from_bytes(buffer[start + 2 : start + 4])
            plausible = ENVELOPE_BYTES <= size <= self._longest
            complete = start + size <= len(buffer)
            if not last and (start + 4 > len(buffer) or (plausible and not complete)):
                position = start
                break
            if plausible and complete and (frame := self._checked(start, size)):
                frames.append(frame)
                position, used = start + size, used + size
                self._earn(size)
            else:
                position = start + 1
        else:
            may_begin = not last and buffer[-1:] == bytes([_LEAD])
            position = max(position, len(buffer) - may_begin)
        self.skipped += position - used
        del buffer[:position]
        return frames

    def _earn(self, passed: int) -> None:
        self._credit = min(self._credit + _CREDIT_PER_BYTE * passed, _MOST_CREDIT)

    def _checked(self, start: int, size: int) -> Frame | None:
        if size > max(self._credit, _ALWAYS_CHECKED):
            return None
        content = bytes(self._buffer[start : start + size])
        if _checksum(content[:-2]) != int.from_bytes(content[-2:]):
            self._credit = max(self._credit - size, 0)
            return None
        _, kind, _, idcode, second, fraction = _PREFIX.unpack_from(content)
        quality, fraction = divmod(fraction, 1 << 24)
        body = content[_PREFIX.size : -2]
        return Frame(Kind(kind >> 4), kind & 0xF, idcode, second, fraction, quality, body)


def _checksum(content: bytes) -> int:
    return crc_hqx(content, 0xFFFF)
