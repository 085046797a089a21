import gc
import json
import threading
import weakref

import numpy as np
import pytest
import zmq

from gridcore import wire
from gridcore.messages import Record
from gridcore.network import Branches, Machines, Network
from gridcore.transport import Connection


def test_a_network_crosses_the_wire_whole_and_read_only(triangle):
    received = wire.decode(wire.encode(triangle), [Network, Branches, Machines])
    assert received.bus_name == triangle.bus_name
    assert (received.admittance != triangle.admittance).nnz == 0
    assert not received.shunt.flags.writeable


def test_a_class_or_an_object_array_that_was_not_asked_for_is_refused(triangle):
    with pytest.raises(wire.WireError, match="Network"):
        wire.decode(wire.encode(triangle), [Branches, Machines])
    header = {"sequence": 0, "message": {"array": [0, "O", 1]}}
    with pytest.raises(wire.WireError, match="not plain data"):
        wire.decode([json.dumps(header).encode(), bytes(8)], [])


def test_a_message_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        sent = np.arange(4.0)
        header, body = wire.encode(Record(rows={"x": sent}))
        received = np.frombuffer(body, np.uint8)
        wire.decode([header, received], [Record])
        watched = [weakref.ref(sent), weakref.ref(received)]
        del sent, received
        assert all(each() is None for each in watched)
    finally:
        gc.enable()


def test_a_gap_in_a_stream_is_an_error():
    with pytest.raises(wire.WireError, match="message 3 came where 2 was due"):
        wire.decode(wire.encode(Record(), 3), [Record], 2)


def test_a_burst_to_a_late_reader_blocks_and_loses_nothing():
    with zmq.Context() as context:
        receiver = Connection(context, [Record])
        sender = Connection(context, []).connect(receiver.listen("tcp://127.0.0.1:*"))
        burst = [Record(rows={"x": np.full(100_000, k)}) for k in range(200)]
        thread = threading.Thread(target=lambda: [sender.send(record) for record in burst])
        thread.start()
        thread.join(0.3)
        assert thread.is_alive()
        assert [receiver.receive().rows["x"][-1] for _ in burst] == list(range(200))
        thread.join()
        context.destroy()
