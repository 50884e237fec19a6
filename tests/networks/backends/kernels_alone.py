"""Runs the kernels on pickled networks, without PyTorch: `python kernels_alone.py CASE RESULTS`."""

import pickle
import sys
from pathlib import Path

import numpy as np

from sparring._support.byte_vectors import BYTE_PRODUCTS
from sparring.networks._backends.int8 import backend as int8
from sparring.networks._backends.int8.backward import Scratch, backward
from sparring.networks._backends.int8.forward import forward, forward_weights
from sparring.networks._backends.int8.layout import MIDDLE_CODE, Tape, Trunk, quantised, reversed_layers
from sparring.networks._backends.sparse import backend as sparse


def gradients(network, planes):
    """Of the trunk's weights, for a loss that is the sum of the squares of what it gives."""
    board = planes.shape[2:]
    trunk = int8._trunk(network, int8._Heads(network, np.prod(board)).projections)
    tape = Tape.empty(trunk, len(planes) // 4, board)
    summaries = np.empty((len(planes), trunk.summary_size(board)), np.float32)
    forward(*forward_weights(trunk, board), planes, tape, summaries)
    back, found = (
        quantised(reversed_layers(trunk.layers), board, MIDDLE_CODE),
        Trunk(*map(np.zeros_like, trunk)),
    )
    to_mean, scratch = np.ascontiguousarray(trunk.from_mean.mT), Scratch.empty(*tape.hidden.shape[1:])
    backward(trunk, back, to_mean, planes, tape, summaries, found, scratch)
    return found._asdict()


if __name__ == "__main__":
    resnet, sparse_network, planes = pickle.loads(Path(sys.argv[1]).read_bytes())
    results = {
        "products": BYTE_PRODUCTS,
        "int8": int8.Int8Backend(resnet, planes.shape[1:])(planes),
        "sparse": sparse.SparseBackend(sparse_network, planes.shape[1:])(planes),
        "gradients": gradients(resnet, planes),
    }
    for name, kernel in {"forward": forward, "backward": backward, "evaluate": sparse._evaluate_all}.items():
        results[name] = "".join(kernel.inspect_asm().values())
    Path(sys.argv[2]).write_bytes(pickle.dumps(results))
