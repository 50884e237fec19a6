"""Where a game's samples are kept: in memory, on disk, or on the learner's device too."""

from pathlib import Path

import torch

from sparring.games import Game
from sparring.methods import METHODS
from sparring.networks import device_bytes
from sparring.settings import Settings
from sparring.training._buffers.disk_ring import DiskRing
from sparring.training._buffers.on_device import DeviceCodec, MirroredOnPolicyBuffer, MirroredRing
from sparring.training._buffers.on_policy import OnPolicyBuffer
from sparring.training._buffers.replay import Replay
from sparring.training._buffers.ring import Ring
from sparring.training._buffers.samples import codec_for, sample_bytes
from sparring.training._memory import REPLAY_SHARE


def buffer_for(game: Game, settings: Settings, folder: Path, share: float) -> Replay | OnPolicyBuffer:
    method, learning, codec = METHODS[settings.method], settings.learning, codec_for(game, settings)
    # Ranks get their parts of a batch through the host.
    keeps_to_device = settings.backend == "pipeline" and settings.cluster.learners == 1
    device = torch.device(settings.device if keeps_to_device else "cpu")
    room = share * REPLAY_SHARE * device_bytes(str(device)) if keeps_to_device else 0
    if method.on_policy:
        return (
            MirroredOnPolicyBuffer(codec, learning, device, room) if room else OnPolicyBuffer(codec, learning)
        )
    size = learning.replay_size
    fits = size * sample_bytes(game, len(method.action_columns), learning.ending_weight > 0) <= room
    ring = (
        DiskRing(size, folder)
        if learning.replay_on_disk
        else MirroredRing(size, device)
        if fits
        else Ring(size)
    )
    with_next = method.target_rule(settings) is not None
    return Replay(DeviceCodec(codec, device) if keeps_to_device else codec, learning, ring, with_next)
