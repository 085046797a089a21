"""Messages as bytes: a small JSON header, then the raw memory of all their arrays.

A message is a dataclass of arrays, plain values and further dataclasses. The receiver names the
classes it accepts, so no byte on a socket can choose what code runs.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_PLAIN_KINDS = "biufcU"  # booleans, numbers and fixed-width text; never objects
_ALIGNMENT = 16  # bytes, of each array in the body


class WireError(Exception):
    """Bytes that are not the message that was due."""


def encode(message: Any, sequence: int = 0) -> list[bytes]:
    body: list[Any] = []
    size = 0

    def describe(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.ndarray):
            array = value.astype(str) if value.dtype.kind == "O" else value
            start, padding = size, -array.nbytes % _ALIGNMENT
            body.extend((np.ascontiguousarray(array), bytes(padding)))
            size += array.nbytes + padding
            return {"array": (start, array.dtype.str, *array.shape)}
        if is_dataclass(value):
            content = {each.name: describe(getattr(value, each.name)) for each in fields(value)}
            return {"class": type(value).__name__, "fields": content}
        if isinstance(value, dict):
            return {"map": {key: describe(each) for key, each in value.items()}}
        if isinstance(value, tuple | list):
            return [describe(each) for each in value]
        return value.item() if isinstance(value, np.generic) else value

    header = json.dumps({"sequence": sequence, "message": describe(message)})
    return [header.encode(), b"".join(body)]


def decode(frames: Sequence[bytes], classes: Iterable[type], sequence: int = 0) -> Any:
    """The message, with read-only arrays. It must be number `sequence` of its stream."""
    by_name = {each.__name__: each for each in classes}

    def rebuild(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(rebuild(each) for each in node)
        if not isinstance(node, dict):
            return node
        if "array" in node:
            start, code, *shape = node["array"]
            dtype = np.dtype(code)
            if dtype.kind not in _PLAIN_KINDS:
                raise WireError(f"an array of {dtype} is not plain data")
            return np.frombuffer(frames[1], dtype, math.prod(shape), start).reshape(shape)
        if "map" in node:
            return {key: rebuild(each) for key, each in node["map"].items()}
        content = {name: rebuild(each) for name, each in node["fields"].items()}
        return by_name[node["class"]](**content)

    try:
        header = json.loads(frames[0])
        if header["sequence"] != sequence:
            raise WireError(f"message {header['sequence']} came where {sequence} was due")
        return rebuild(header["message"])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise WireError(f"a malformed message came ({error!r})") from error
