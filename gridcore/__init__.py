"""What every part of the testbed shares: the network, the channels and the errors.

The names below are public. The modules behind them are not, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridcore.errors import InputError, RunError

if TYPE_CHECKING:
    from gridcore.channels import Channels
    from gridcore.meters import Meters
    from gridcore.network import Network
    from gridcore.settings import Settings, setting

__all__ = ["Channels", "InputError", "Meters", "Network", "RunError", "Settings", "setting"]

_MODULES = {
    "Channels": "channels",
    "Meters": "meters",
    "Network": "network",
    "Settings": "settings",
    "setting": "settings",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `testbed --help` does not wait for NumPy.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
