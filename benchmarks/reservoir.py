"""The reservoir's run against reservoirpy's, on the same weights."""

from functools import partial

import numpy as np
from reservoirpy.nodes import Reservoir as Peer
from runner import run
from scipy.sparse import csr_array
from timing import cpu_seconds

from qdesn import Reservoir
from qdesn.reservoir.network import Network

STEPS, INPUTS = 10_000, 5


def main() -> None:
    inputs = np.random.default_rng(0).standard_normal((STEPS, INPUTS))
    print("units  qdesn (µs a step)  reservoirpy  times faster  target")
    for units, target in [(100, 3), (1000, 1)]:
        network = Network.draw(Reservoir(units=units), INPUTS, seed=0)
        layer = network.layers[0]
        peer = Peer(W=csr_array(layer.recurrent), Win=layer.input, bias=layer.bias, lr=layer.leak)
        np.testing.assert_allclose(network.run(inputs)[0], peer.run(inputs), atol=1e-9)
        ours = cpu_seconds(partial(network.run, inputs))
        theirs = cpu_seconds(partial(peer.run, inputs))
        each = 1e6 / STEPS
        print(f"{units:5}{ours * each:19.1f}{theirs * each:13.1f}{theirs / ours:14.1f}{target:8}")


if __name__ == "__main__":
    run(main)
