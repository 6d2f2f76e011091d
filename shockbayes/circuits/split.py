"""A likelihood as a product over groups of rates that no record couples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from shockbayes.circuits.circuit import Circuit, Node
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.systems.diagram import FALSE, TRUE


def stretches(circuit: Circuit) -> Iterator[tuple[int, int]]:
    """Cut a circuit at the nodes that every path crosses. It is the product of the factors."""
    top = lowest = len(circuit.nodes) + 1
    for at in range(top, TRUE, -1):
        lowest = min(lowest, *(child for child in circuit.nodes[at - 2][1:] if child != FALSE))
        if lowest == at - 1:
            yield lowest, top
            top = lowest


def coupled(factors: LikelihoodFactors, size: int) -> set[frozenset[int]]:
    """The rates of each stretch of each circuit, of `size` in all."""
    return {
        frozenset(node[0] % size for node in circuit.nodes[bottom - 1 : top - 1])
        for circuit in factors.circuits
        for bottom, top in stretches(circuit)
    }


def restricted(factors: LikelihoodFactors, size: int, rates: Sequence[int]) -> LikelihoodFactors:
    """The factor that holds these rates, numbered afresh. No stretch may join them to others."""
    which, found = [], dict[Circuit, int]()
    for circuit in factors.circuits:
        columns = [first + r for first in range(0, len(circuit.spared), size) for r in rates]
        position = {rate: i for i, rate in enumerate(columns)}
        nodes: list[Node] = []
        value = [FALSE, TRUE]
        for rate, later, earlier, fatal in circuit.nodes:
            if rate in position:
                nodes.append((position[rate], value[later], value[earlier], value[fatal]))
            value.append(len(nodes) + 1)  # another's stretch hands on the product so far
        spared, timed = tuple(circuit.spared[r] for r in columns), any(node[3] for node in nodes)
        own = replace(circuit, nodes=tuple(nodes), spared=spared, timed=timed and circuit.timed)
        which.append(found.setdefault(own, len(found)))
    return replace(factors, circuits=tuple(found), which=np.array(which, int)[factors.which])
