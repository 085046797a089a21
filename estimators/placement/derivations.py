"""Draws solutions in order from a tree of merges, working out only what the next one needs."""

from dataclasses import dataclass, field
from heapq import heappop, heappush


@dataclass(eq=False, slots=True)
class Node:
    """Partial solutions that are interchangeable. Each is one of a left and one of a right node."""

    score: int  # of the best
    merges: "list[tuple[Node, Node]]" = field(default_factory=list)  # none: it is one solution


class _Stream:
    """A node's scores so far. A candidate is a merge, and a rank in each of its two nodes."""

    def __init__(self, node: Node) -> None:
        self.scores = [] if node.merges else [node.score]
        self.known: set[int] = set()
        self.waiting: list[tuple[int, int, int]] = []  # candidates without a score yet
        self.queue: list[tuple[int, int, int, int]] = []
        for merge, (left, right) in enumerate(node.merges):
            heappush(self.queue, (-left.score - right.score, merge, 0, 0))

    def has_decided(self, rank: int) -> bool:
        return rank < len(self.scores) or not (self.queue or self.waiting)


class _Streams(dict[Node, _Stream]):
    def __missing__(self, node: Node) -> _Stream:
        self[node] = _Stream(node)
        return self[node]


def best_scores(root: Node, most: int, identity: int) -> list[int]:
    """The highest scores in order. Of those that agree in the bits `identity`, only the first."""
    streams = _Streams()
    # An explicit stack, since merges can nest as deep as the grid has buses.
    wanted = [(root, most - 1)]
    while wanted:
        node, rank = wanted[-1]
        stream = streams[node]
        if stream.has_decided(rank):
            wanted.pop()
        elif stream.waiting:
            merge, *ranks = stream.waiting[-1]
            parts = list(zip(node.merges[merge], ranks, strict=True))
            undecided = [(part, at) for part, at in parts if not streams[part].has_decided(at)]
            if undecided:
                wanted += undecided
                continue
            stream.waiting.pop()
            if all(at < len(streams[part].scores) for part, at in parts):
                score = sum(streams[part].scores[at] for part, at in parts)
                heappush(stream.queue, (-score, merge, ranks[0], ranks[1]))
        else:
            negated, merge, left, right = heappop(stream.queue)
            if -negated & identity not in stream.known:
                stream.known.add(-negated & identity)
                stream.scores.append(-negated)
            stream.waiting.append((merge, left, right + 1))
            if right == 0:
                stream.waiting.append((merge, left + 1, 0))
    return streams[root].scores
