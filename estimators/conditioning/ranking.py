"""From an audit's sums to a short list: what is most likely wrong, and by how much."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.conditioning.audit import Audit
from estimators.conditioning.corrected_model import PARAMETERS, parameters_of
from gridcore.channels import AT_BUS
from gridcore.network import Network

CHANNEL = "channel"
_LISTED = 10
TIE = 0.9  # scores this close cannot be told apart


@dataclass(frozen=True)
class Ranked:
    name: str
    kind: str  # CHANNEL, or the branch's parameter that explains most
    index: int  # of the channel or the branch
    score: float  # standard deviations
    value: complex  # a channel's bias, along and across a phasor; or the parameter's estimate
    is_suspect: bool
    buses: frozenset[int]  # positions whose residuals an error in it would disturb most


def ranking(audit: Audit, network: Network, threshold: float) -> list[Ranked]:
    """The highest scores first. One error biases the residuals around it too, so a suspect must
    be steady, pass the threshold, and not be outscored in its own neighbourhood."""
    channels, branches = audit.channels, network.branches

    def around(bus: int, branch: int) -> frozenset[int]:
        ends = [bus] if branch == AT_BUS else [bus, network.far_end(branch, bus)]
        near = (network.far_end(each, end) for end in ends for each in network.branches_at[end])
        return frozenset([*ends, *near])

    bias, score, steady = audit.biases.summary()
    entries = [
        Ranked(
            channels.name[index],
            CHANNEL,
            index,
            score[index],
            bias[index],
            steady[index],
            around(channels.bus[index], channels.branch[index]),
        )
        for index in np.argsort(-score)[:_LISTED].tolist()
    ]
    error, score, steady = audit.parameter_errors()
    for index in np.argsort(-score.max(axis=0))[:_LISTED].tolist():
        at = int(score[:, index].argmax()), index
        entries.append(
            Ranked(
                network.branch_name(index),
                PARAMETERS[at[0]],
                index,
                score[at],
                _estimate(network, *at, error[at].real),
                steady[at],
                around(branches.from_bus[index], index),
            )
        )
    entries = sorted((each for each in entries if each.score > 0), key=lambda each: -each.score)

    def is_suspect(entry: Ranked) -> bool:
        rivals = (each for each in entries if each.is_suspect and each.buses & entry.buses)
        leads = all(entry.score >= TIE * each.score for each in rivals)
        return bool(entry.is_suspect and entry.score > threshold and leads)

    return [replace(each, is_suspect=is_suspect(each)) for each in entries[:_LISTED]]


def _estimate(network: Network, parameter: int, branch: int, error: float) -> float:
    """Flows are linear in a branch's admittance, so a large step is taken there."""
    if PARAMETERS[parameter] == "b":
        return parameters_of(network.branches)[parameter, branch] + error
    impedance = network.branches.impedance[branch]
    step = error * 1j**parameter
    return ((1 / (1 / impedance - step / impedance**2)) / 1j**parameter).real
