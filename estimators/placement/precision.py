"""How well PMUs and zero injections determine each bus, which is more than whether they do.

Two routes that are nearly twins fix the buses between them in theory, and leave them to the noise.
"""

import numpy as np
from scipy.sparse import eye_array, vstack

from estimators.inputs import ZERO_INJECTION_SIGMA
from estimators.sparse import Gain
from gridcore.arrays import Complexes, Floats
from gridcore.errors import RunError
from gridcore.meters import Meters
from gridcore.network import Network

_PRIOR_SIGMA = 1.0  # pu; keeps the gain matrix regular


def expected_errors(network: Network, voltage: Complexes, pmus: Meters) -> Floats:
    """(n,) the root mean square error of each voltage, in pu. It is about 1 for an unknown one."""
    readings = pmus.channels.matrix(network)
    balances = network.admittance[np.flatnonzero(network.zero_injection)]
    rows = vstack([readings, balances, eye_array(len(network))], format="csr")
    sigma = np.concatenate(
        [
            np.sqrt(2) * pmus.sigma(readings @ voltage),
            np.full(balances.shape[0], ZERO_INJECTION_SIGMA),
            np.full(len(network), _PRIOR_SIGMA),
        ]
    )
    gain = Gain.of(rows)
    if not gain.factorise(rows.data, sigma**-2):
        raise RunError("the impedances differ too widely to compute a covariance.")
    return np.sqrt(gain.variance())
