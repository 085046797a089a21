"""The connection to an outside estimator, and its process if we started it."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

import zmq
from zmq.auth.thread import ThreadAuthenticator

from gridcore.errors import InputError, RunError, process_ending

MOST_BYTES = 1 << 24  # in one part; the voltages of a million buses

_POLL_MILLISECONDS = 50
_EXIT_SECONDS = 1.0


@dataclass(frozen=True)
class Keys:
    """CURVE keys. To ZeroMQ's authenticator, `callback` says who may connect."""

    secret: bytes  # ours
    client: bytes  # the one public key that is let in

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self.client


class Peer:
    def __init__(self, listen: str, keys: Keys | None) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        with ExitStack() as cleanup:
            context = zmq.Context()
            cleanup.callback(context.term)
            if keys:
                authenticator = ThreadAuthenticator(context)
                authenticator.start()
                cleanup.callback(authenticator.stop)
                authenticator.configure_curve_callback(credentials_provider=keys)
            # PAIR takes one peer, so a second program cannot draw off half the frames.
            self._socket = context.socket(zmq.PAIR)
            cleanup.callback(self._socket.close, linger=0)
            self._socket.maxmsgsize = MOST_BYTES
            self._socket.rcvhwm = 2
            if keys:
                self._socket.curve_server = True
                self._socket.curve_secretkey = keys.secret
            self._departures = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            cleanup.callback(self._departures.close, linger=0)
            if listen.startswith("ipc://") and Path(listen.removeprefix("ipc://")).is_file():
                raise InputError(f"{listen} is a file, which ZeroMQ would remove.", "listen")
            try:
                self._socket.bind(listen)
            except zmq.ZMQError as error:
                cause = f"cannot listen at {listen}: {zmq.strerror(error.errno or 0)}."
                raise InputError(cause, "listen") from None
            self._cleanup = cleanup.pop_all()
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._has_answered = False

    def start(self, command: Sequence[str], folder: str) -> None:
        self._process = subprocess.Popen(
            [word.replace("{endpoint}", self.endpoint) for word in command],
            cwd=folder,
            env=os.environ | {"TESTBED_ENDPOINT": self.endpoint},
            stdin=subprocess.DEVNULL,
            preexec_fn=_dying_with_its_parent(),
        )

    def ask(self, parts: list[bytes], seconds: float, setting: str) -> list[bytes]:
        """Send a message and wait for its answer. `setting` names the key that sets `seconds`."""
        deadline = monotonic() + seconds
        self._wait(zmq.POLLOUT, deadline, f"it did not connect in {seconds:g} s (`{setting}`).")
        with suppress(zmq.Again):  # it has just left, which the next wait reports
            self._socket.send_multipart(parts, zmq.NOBLOCK)
        self._wait(zmq.POLLIN, deadline, f"it gave no answer in {seconds:g} s (`{setting}`).")
        self._has_answered = True
        return self._socket.recv_multipart()

    def close(self, farewell: list[bytes]) -> None:
        with suppress(zmq.ZMQError):
            self._socket.send_multipart(farewell, zmq.NOBLOCK)
            self._departures.poll(round(1000 * _EXIT_SECONDS))
        if self._process:
            self._exit_status()
            self._process.kill()
            self._process.wait()
        self._cleanup.close()

    def _wait(self, event: int, deadline: float, late: str) -> None:
        while not self._socket.poll(_POLL_MILLISECONDS, event):
            left = bool(self._departures.poll(0))
            if left and not (self._has_answered or self._process):
                # Before the first answer, that may be a stranger who was turned away.
                self._departures.recv_multipart()
            elif left or (self._process and self._process.poll() is not None):
                if self._socket.poll(_POLL_MILLISECONDS, event) and event == zmq.POLLIN:
                    return  # its last words
                raise RunError(self._departure())
            if monotonic() > deadline:
                raise RunError(late)

    def _departure(self) -> str:
        if (status := self._exit_status()) is not None:
            return process_ending(status)
        return f"it closed the connection, or sent a part over the limit of {MOST_BYTES:,} bytes."

    def _exit_status(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(_EXIT_SECONDS) if self._process else None
        return None


def _dying_with_its_parent() -> Callable[[], object] | None:
    """An inline run has no launcher to end the program if the run itself is killed."""
    if sys.platform != "linux":
        return None
    prctl, set_parent_death_signal = ctypes.CDLL(None).prctl, 1
    return lambda: prctl(set_parent_death_signal, int(signal.SIGKILL))
