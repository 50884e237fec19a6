"""The kernels as they are compiled for other processors. `CONTRIBUTING.md` sets up the ARM test."""

import os
import pickle
import platform
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, random_sparse_network, random_states

import sparring
from sparring.networks import build_network
from sparring.settings import NetworkSettings

SCRIPT = Path(__file__).with_name("kernels_alone.py")


def checked_results(python, processor, folder):
    game, generator = sparring.load_game("connect4"), torch.Generator().manual_seed(0)
    resnet = build_network(game, ("policy", "value"), NetworkSettings(blocks=2, pooled_blocks=1))
    for weight in resnet.state_dict().values():
        weight.copy_(torch.randn(weight.shape, generator=generator) / max(weight[0].numel(), 25) ** 0.5)
    sparse, planes = (
        random_sparse_network(game, ("policy", "value")),
        game.observations(random_states(game, 64, 9)),
    )
    planes = planes[: len(planes) // 4 * 4]
    (folder / "case").write_bytes(pickle.dumps((resnet.stored(), sparse.stored(), planes)))
    target = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(folder)}
    environment = os.environ | target | {"PYTHONPATH": str(ROOT / "src")}
    subprocess.run([*python, SCRIPT, folder / "case", folder / "results"], env=environment, check=True)
    results = pickle.loads((folder / "results").read_bytes())

    for name, network in (("int8", resnet), ("sparse", sparse)):
        for head, exact in network(torch.from_numpy(planes)).items():
            exact = exact.detach().numpy()
            assert np.linalg.norm(results[name][head] - exact) < 0.05 * np.linalg.norm(exact), (name, head)
    for name, own in runpy.run_path(str(SCRIPT))["gradients"](resnet.stored(), planes).items():
        assert np.linalg.norm(results["gradients"][name] - own) < 0.1 * np.linalg.norm(own), name
    return results


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="it names an x86 processor")
@pytest.mark.slow
def test_the_portable_form_agrees(tmp_path):
    assert checked_results([sys.executable], "x86-64", tmp_path)["products"] == "portable"


@pytest.mark.skipif("SPARRING_ARM_PYTHON" not in os.environ, reason="SPARRING_ARM_PYTHON names no ARM Python")
def test_arm_agrees_and_uses_neons_dot_products(tmp_path):
    results = checked_results(shlex.split(os.environ["SPARRING_ARM_PYTHON"]), "neoverse-n1", tmp_path)
    assert results["products"] == "neon"
    assert "sdot" in results["forward"] and "sdot" in results["backward"]
    assert "smull" in results["evaluate"] or "smlal" in results["evaluate"]
