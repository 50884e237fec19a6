"""Settings that a run has no use for. They are refused, since whoever gives one expects an effect."""

from collections.abc import Iterable

from sparring.methods import METHODS
from sparring.networks import TRANSFORMERS
from sparring.search import AlphaBeta
from sparring.settings import FIELDS, Settings, own_model
from sparring.training._setup.classes import classes_of

_METHOD_SECTIONS = ("klent", "qzero", "ppo", "dqn", "td")
_OF_SPARSE = {"kind", "planes", "channels", "value_width", "dueling", "bounded_q", "zero_heads"}
_OF_SPARSE |= {"action_head", "action_cells"}
_OF_TRANSFORMERS = {"attention_heads", "feedforward_ratio", "dropout", "position_grid", "embedding_scale"}
_OF_TRANSFORMERS |= {"own_patches", "decoder_blocks", "action_tokens"}
_OF_ALPHABETA = {"depth", "reductions", "by_policy", "threads", "move_noise"}
_OF_SAMPLED_TREES = {
    "selfplay.sampled_moves",
    "selfplay.temperature",
    "selfplay.sampling",
    "selfplay.greedy_probability",
}
_OF_SAMPLED_TREES |= {"learning.cut_exploration", "learning.policy_entries", "learning.value_weight"}


def unused_settings(keys: Iterable[str], settings: Settings) -> dict[str, str]:
    """For each of these that the run would ignore, a message that says what would work."""
    run = f"the method {settings.method} with a {settings.network.kind} network"
    mends = {key: _mend(key, settings) for key in keys}
    return {
        key: f"{run} has no use for {key}; leave it out, or add {mend}" for key, mend in mends.items() if mend
    }


def _mend(key: str, settings: Settings) -> str | None:
    (section, _, name), method, kind = key.partition("."), METHODS[settings.method], settings.network.family
    is_alphabeta = method.uses(AlphaBeta)
    if key not in FIELDS:
        return (
            None
            if name in own_model(classes_of(settings).get(section)).model_fields
            else "the class that declares it"
        )
    if section == "network" and kind:  # a user's network may read any
        if name in _OF_TRANSFORMERS and kind not in TRANSFORMERS:
            return "--set network.kind=vit"
        if name.startswith(("pattern", "number")):
            return None if kind == "sparse" else "--set network.kind=sparse"
        if kind == "sparse" and name not in _OF_SPARSE:
            return "--set network.kind=resnet"
    if method.sections is None:
        return None
    if section in _METHOD_SECTIONS and section not in method.sections:
        return f"--method {section}"
    if (
        section == "search"
        and name not in ("simulations", "kind", "considered_moves")
        and (name in _OF_ALPHABETA) != is_alphabeta
    ):
        return "--method gumbel" if is_alphabeta else "--method td"
    return "--method gumbel" if is_alphabeta and key in _OF_SAMPLED_TREES else None
