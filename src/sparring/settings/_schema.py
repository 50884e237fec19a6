"""Every setting, with its type, its range and its meaning.

The defaults are plain AlphaZero; recipes and presets are laid over them. A default never changes and a
new setting's default changes nothing, so a stored file means the same in every release.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from sparring._support.registry import REGISTRIES


def setting(default: Any, meaning: str, lowest: float | None = None, highest: float | None = None) -> Any:
    return Field(default, description=meaning, ge=lowest, le=highest)


Positive = Annotated[float, Field(gt=0)]
MAX_LOOKAHEAD = 6
MAX_WORKERS = 1024
_TRACE = math.exp(-1 / 8)
RewardScale = Literal["outcome", "margin", "shaped", "blended"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class OpenSection(Section):
    """It also holds the settings that a user's class declares."""

    model_config = ConfigDict(extra="allow")


def _family(what: str, kind: str) -> str:
    return REGISTRIES[what].family(kind) if what in REGISTRIES else kind


class NetworkSettings(OpenSection):
    kind: str = setting("resnet", "`resnet`, `sparse`, `vit`, `vid`, `vda`, or a registered network")
    planes: str = setting("default", "which of the game's input planes the network sees")
    blocks: int = setting(3, "residual blocks, or encoder layers", 0, 100)
    channels: int = setting(32, "width of the trunk, or of the sparse first layer", 0, 4096)
    stem_kernel: Literal[1, 3, 5, 7] = setting(3, "side of the first convolution, or of a patch")
    norm: Literal["none", "batch"] = setting("none", "normalisation after each convolution")
    preactivation: bool = setting(False, "normalise and rectify before each convolution, as ResNetV2 does")
    pooled_blocks: int = setting(0, "how many of the last blocks also see the whole board's average", 0, 100)
    action_head: Literal["dense", "cells"] = setting(
        "dense", "`cells` reads each action off its own cells with shared weights"
    )
    action_cells: Literal["all", "first", "ordered"] = setting(
        "all",
        "how an action's cells are read; `first` is a column's bottom one, `ordered` tells from and to apart",
    )
    value_head: Literal["dense", "pooled", "grid"] = setting(
        "dense", "`pooled` averages over the board; `grid` is dense, and pools other sizes to the first"
    )
    head_channels: int = setting(2, "channels that a dense action head keeps of the trunk", 1, 4096)
    value_channels: int = setting(1, "the same for a dense value head", 1, 4096)
    value_width: int = setting(64, "hidden units of the value head, or of the sparse network", 1, 65536)
    dueling: bool = setting(False, "action values share a term for the position, read as a value is")
    bounded_q: bool = setting(False, "action values pass through tanh")
    zero_heads: bool = setting(True, "each head's last layer starts at zero, not at random")
    patterns: Literal["none", "placed", "shared"] = setting(
        "none", "sparse: tables of patterns, for fixed places or shared by all cells"
    )
    pattern_contents: str = setting("", "what a pattern tells apart in a cell, each as PLANE=VALUE")
    pattern_cells: int = setting(9, "the most cells in a pattern", 3, 16)
    pattern_blocks: bool = setting(True, "patterns are blocks of cells too, and not lines alone")
    pattern_bits: int = setting(17, "all tables together have at most 2 to this power rows", 4, 24)
    pattern_symmetries: str = setting("", "the board's symmetries under which patterns share a table")
    numbers: str = setting("", "sparse: the planes that hold numbers, and how they are drawn")
    number_steps: bool = setting(False, "sparse: each such number also sets an input for its exact step")
    attention_heads: int = setting(2, "transformers: heads of each attention", 1, 4096)
    feedforward_ratio: int = setting(2, "transformers: hidden units of a layer, for each channel", 1, 64)
    dropout: float = setting(0.0, "transformers: the rate of dropout", 0, 0.99)
    position_grid: int = setting(16, "transformers: side of the position table", 1, 128)
    embedding_scale: float = setting(
        1.0, "transformers: the spread that tables and tokens start with", 0, 100
    )
    own_patches: bool = setting(False, "transformers: each game's planes have patch weights of their own")
    decoder_blocks: int = setting(1, "`vid`, `vda`: decoder layers", 1, 100)
    action_tokens: int = setting(256, "`vda`: learnt action embeddings", 1, 32_000)

    @property
    def family(self) -> str:
        """The kind, or for a user's network the kind that it derives from, if any."""
        return _family("network", self.kind)


class SearchSettings(OpenSection):
    kind: str = setting("", "a registered search, in the place of the method's own")
    simulations: int = setting(100, "simulations for a move", 1, 10_000_000)
    exploration: Positive = setting(1.25, "the constant C of PUCT and RMCTS", None, 1000)
    unvisited: Literal["zero", "parent", "network"] = setting(
        "zero", "PUCT: the value of a move not yet tried; Gumbel also heeds `network`, its action value"
    )
    noise_weight: float = setting(0.25, "share of Dirichlet noise in the root's prior in self-play", 0, 1)
    noise_alpha: float = setting(0.3, "concentration of that noise", 0.001, 1000)
    prior_temperature: float = setting(1.0, "above 1, flattens the root's prior in self-play", 0.01, 1000)
    policy_temperature: float = setting(1.0, "the same for every node's prior, in play too", 0.01, 1000)
    posterior: Literal["native", "optimised", "reversed"] = setting(
        "native", "the policy that a search returns: its own (visits, in PUCT), or a regularised optimum"
    )
    posterior_scale: Positive = setting(1.0, "multiplies C in that optimum; lower is sharper", None, 1000)
    prove: bool = setting(False, "carry certain wins, draws and losses up the tree")
    lookahead: int = setting(
        0, "with `prove`, moves that each new node looks ahead for a forced end", 0, MAX_LOOKAHEAD
    )
    cache: bool = setting(False, "evaluate a position once for each set of weights")
    symmetries: bool = setting(False, "evaluate each position under a symmetry that its hash picks")
    leaves: int = setting(1, "PUCT: leaves that one root adds to a network batch", 1, 1024)
    reuse_tree: bool = setting(False, "PUCT: a single root keeps its subtree from the move before")
    forced_playouts: float = setting(0.0, "PUCT: KataGo's k, with policy target pruning; 0 is off", 0, 100)
    root_epsilon: float = setting(0.0, "PUCT: the chance that a simulation begins with a random move", 0, 1)
    considered_moves: int = setting(16, "Gumbel: root moves that sequential halving starts with", 1, 32_000)
    visit_offset: float = setting(50.0, "Gumbel: c_visit", 0, 1e6)
    value_scale: Positive = setting(0.1, "Gumbel: c_scale", None, 1000)
    rescale_values: bool = setting(True, "Gumbel: stretch each node's action values to 0..1")
    passes: int = setting(1, "RMCTS: explorations of one root; above 1 it is adaptive", 1, 64)
    posterior_weight: float = setting(0.5, "adaptive RMCTS: the posterior's share in the next pass", 0, 1)
    depth: int = setting(0, "alpha-beta: the deepest iteration; 0 leaves it to the budget", 0, 100)
    reductions: bool = setting(True, "alpha-beta: prune, reduce and extend; without, it is exact minimax")
    by_policy: bool = setting(
        False, "alpha-beta: the less likely a move by the policy, the less deep it goes"
    )
    threads: int = setting(1, "alpha-beta: threads that search one position; 0 is one for each core", 0, 256)
    move_noise: float = setting(
        0.01, "alpha-beta: the scale of Gumbel noise on the moves in self-play", 0, 10
    )


class SelfPlaySettings(Section):
    lanes: int = setting(128, "games in progress at once, over all workers", 1, 1_000_000)
    moves: int = setting(16, "moves that each lane plays in an iteration", 1, 1_000_000)
    unfinished: Literal["continue", "bootstrap", "policy", "drop"] = setting(
        "continue",
        "games at an iteration's end: learnt when they end, now from an estimate, as a policy, or not",
    )
    whole_games: bool = setting(False, "each lane plays one whole game in an iteration, whatever `moves` is")
    stagger: bool = setting(
        False, "each lane's first game starts anywhere in a random one, so lanes differ in age"
    )
    sampled_moves: int = setting(10, "moves that are sampled at a trajectory's start; then it is greedy", 0)
    temperature: Positive = setting(1.0, "temperature of that sampling", None, 1000)
    sampling: Literal["policy", "visits"] = setting(
        "policy", "it draws from the policy to the power 1/T, or from softmax(visits/T)"
    )
    greedy_probability: float = setting(
        0.0, "with a tree search, the share of moves that are its policy's first, whatever was drawn", 0, 1
    )
    full_search_probability: Positive = setting(
        1.0, "playout cap randomisation: the share of moves that are searched fully and learnt from", None, 1
    )
    fast_search_fraction: Positive = setting(0.2, "the other moves' share of `search.simulations`", None, 1)
    cutoff_probability: float = setting(0.0, "share of games that may stop once they are decided", 0, 1)
    cutoff_value: float = setting(0.95, "the size of value that decides one; that value is its result", 0, 1)
    count_states: bool = setting(False, "log unique states by depth, at 8 bytes of memory for each")


class StartsSettings(OpenSection):
    kind: str = setting(
        "initial", "where games begin: `initial`, `geve`, `gevc`, `gesr`, `gesc`, `katago`, or yours"
    )
    archive_size: int = setting(100_000, "states in a circular or reservoir archive", 1, 10**10)
    archive_megabytes: Positive = setting(500.0, "the memory limit of the expanding archive", None, 1e9)
    archive_lane_share: Positive = setting(
        0.0714, "`gesr`, `gesc`: extra lanes that fill the archive, for each lane", None, 10
    )
    initial_probability: float = setting(0.1, "chance of the initial position in spite of an archive", 0, 1)
    random_moves: float = setting(0.0, "mean number of random moves made from a start before play", 0, 1000)
    candidates: int = setting(
        1, "starts drawn for each game; it takes the most level, or a lone player's highest score", 1, 1000
    )
    varied_probability: float = setting(
        0.0, "chance of a start under other options that the planes show: in Go, komi and handicap", 0, 1
    )
    policy_openings: bool | None = setting(None, "KataGo's trajectory initialisation; unset, on for `katago`")
    game_branches: bool | None = setting(None, "KataGo's branching of games; unset, on for `katago`")
    position_branches: bool | None = setting(None, "KataGo's branching of positions; unset, on for `katago`")

    @property
    def family(self) -> str:
        return _family("start scheme", self.kind)

    @property
    def has_archive(self) -> bool:
        return self.family not in ("initial", "katago")

    @property
    def has_search_states(self) -> bool:
        return self.family in ("gesr", "gesc")

    def uses(self, technique: Literal["policy_openings", "game_branches", "position_branches"]) -> bool:
        switch = getattr(self, technique)
        return self.family == "katago" if switch is None else switch


class GrowthSettings(Section):
    boards: str = setting("", "smaller boards to begin on, in order, as options: `size=5 size=7`")
    share: float = setting(
        0.3, "their part of the budget, which they share by their numbers of cells", 0, 0.99
    )


class LadderSettings(Section):
    share: float = setting(0.04, "the most of the time that goes to rating the agent; 0 is off", 0, 0.9)
    games: int = setting(16, "games in each rating", 1, 10_000)
    simulations: int = setting(16, "the agent's simulations in them; 0 is the bare network", 0, 100_000)


class LearningSettings(Section):
    optimizer: Literal["adamw", "adam", "sgd", "muon"] = setting("adamw", "`muon` leaves the heads to AdamW")
    rate: Positive = setting(0.002, "the peak learning rate", None, 1e12)
    pattern_rate_factor: Positive = setting(
        10.0, "the rate of the tables of patterns, as a multiple of `rate`", None, 1e4
    )
    head_rate_fraction: Positive = setting(1.0, "`muon`: the heads' and biases' share of the rate", None, 1)
    centre_updates: bool = setting(False, "`muon`: steps leave the sum of each filter in a block as it is")
    final_rate_fraction: float = setting(0.02, "what is left of the rate when the budget ends", 0, 1)
    decay_fraction: float = setting(1.0, "the last part of the budget, over which the rate falls", 0.001, 1)
    warmup_steps: int = setting(0, "updates over which the rate first rises", 0)
    weight_decay: float = setting(0.0001, "on all but biases; decoupled in `adamw` and `muon`", 0, 10)
    batch_size: int = setting(256, "samples in an update", 1, 10**7)
    micro_batch: int = setting(
        0, "a batch goes through the network in parts of this many samples; 0 is as many as fit", 0, 10**7
    )
    reuse: Positive = setting(
        4.0, "samples learnt from, for each new one; on-policy, the epochs", None, 10_000
    )
    replay_epochs: Positive | None = setting(
        None, "passes over all of replay in each iteration, in the place of `reuse`", None, 1000
    )
    fresh_optimizer: bool = setting(False, "the optimiser forgets its moments in each iteration")
    prefill_simulations: int = setting(
        0, "first fill replay by self-play of rollout MCTS with this many simulations; 0 is off", 0, 100_000
    )
    replay_size: int = setting(100_000, "samples that replay holds", 1, 10**10)
    replay_on_disk: bool = setting(False, "keep replay in the run folder; a checkpoint writes only new rows")
    replay_window: Positive = setting(1.0, "learn from this newest fraction of all samples so far", None, 1)
    symmetries: bool = setting(True, "show each sample under a random symmetry")
    policy_entries: int = setting(
        0, "a sample keeps only this many of its policy's highest entries; 0 keeps all", 0, 32_000
    )
    all_symmetries: bool = setting(False, "store each sample under every symmetry instead")
    value_weight: float = setting(1.0, "weight of the value loss", 0, 1000)
    value_lambda: float = setting(1.0, "value target: 1 is the game's result, 0 the search's value", 0, 1)
    discount: float = setting(
        1.0,
        "with a search: shrinks the value target for each move to go, so wins hurry and losses resist",
        0.5,
        1,
    )
    fullest_scale: Positive = setting(
        0.8, "in a game for one, the scale widens once values and scores fill this share of it", None, 1
    )
    cut_exploration: bool = setting(False, "a move that the search did not prefer ends the value's return")
    ending_weight: float = setting(
        0.0, "weight of also predicting the planes of the mover's last turn in the game", 0, 1000
    )


class HistorySettings(Section):
    every: int = setting(0, "iterations until another network joins the history pool; 0 is off", 0, 10**9)
    size: int = setting(20, "networks that the pool keeps", 1, 100_000)
    opponents: int = setting(2, "how many of them the joining one plays ten games against", 1, 100_000)


class ClusterSettings(Section):
    asynchronous: bool = setting(False, "workers play on, and the ladder rates, while the learner learns")
    max_age: int = setting(2, "asynchronous: how many iterations old a new sample's weights may be", 0, 1000)
    worker_gpus: float = setting(0.0, "Ray: the share of a GPU that each worker asks for", 0, 1)
    learners: int = setting(1, "processes that share each batch, through torch.distributed", 1, 1024)


class KlentSettings(Section):
    alpha: float = setting(0.03, "weight of the entropy", 0, 1000)
    final_alpha: float | None = setting(None, "alpha falls geometrically to this over the budget", 0, 1000)
    beta: float = setting(0.1, "weight of the divergence from the network's policy", 0, 1000)
    trace: float = setting(_TRACE, "lambda of the returns: 0 is one step, 1 is Monte Carlo", 0, 1)
    epsilon: float = setting(0.0, "the chance of a random move in self-play", 0, 1)
    final_epsilon: float | None = setting(None, "it falls geometrically to this over the budget", 0, 1)
    averaging: int = setting(
        0,
        "the policy goes only 1 / (2 + updates / this) of the way to the improved one; 0 goes all the way",
        0,
    )
    mask_loss: bool = setting(True, "the policy loss is over the legal moves alone")


class QZeroSettings(Section):
    alpha: float = setting(0.081, "the temperature, where a win is worth 5", 1e-6, 1000)
    final_alpha: float | None = setting(None, "anneal alpha to this over the budget", 1e-6, 1000)
    entropy_in_backup: bool = setting(True, "false backs up the policy's mean Q alone")
    ignition_updates: int = setting(1000, "first updates that learn the game's result, not the backup", 0)
    polyak: float = setting(0.999, "rho: the target network's share of itself after an update", 0, 1)
    play_target: bool = setting(True, "the target network plays and is saved, not the latest one")
    min_probability: float = setting(3e-5, "the floor on a legal move's probability in self-play", 0, 1)
    random_symmetry: bool = setting(True, "see each position under a random symmetry in self-play")


class PpoSettings(Section):
    clip: Positive = setting(0.2, "how far the probability ratio may leave 1", None, 1000)
    trace: float = setting(_TRACE, "lambda of the generalised advantage", 0, 1)
    entropy_weight: float = setting(0.0, "weight of the entropy bonus", 0, 1000)
    final_entropy_weight: float | None = setting(
        None, "it falls geometrically to this over the budget", 0, 1000
    )


class DqnSettings(Section):
    first_epsilon: float = setting(1.0, "the chance of a random move at first", 0, 1)
    final_epsilon: float = setting(0.05, "that chance in the end", 0, 1)
    epsilon_fraction: Positive = setting(0.125, "the part of the budget over which it falls", None, 1)
    target_updates: int = setting(100, "updates between copies to the target network", 1)
    temperature: float = setting(0.1, "of the softmax that is the agent's policy in a search", 1e-6, 1000)


class TdSettings(Section):
    epsilon: float = setting(0.03, "the chance of a random move in self-play", 0, 1)
    early_epsilon: float = setting(0.0, "that chance is at least this, divided by the move's number", 0, 1)
    policy_weight: float = setting(0.05, "`td-policy`: the weight of the policy's loss", 0, 100)
    move_reward: float = setting(0.0, "added to the mover's reward for each move", -1, 1)
    cross_entropy: bool = setting(False, "the value's loss is cross-entropy, and not the squared error")
    afterstates: bool = setting(
        False, "learn the value of the positions just before a roll, and of no others"
    )


class Settings(Section):
    games: tuple[str, ...] = setting((), "the games to learn")
    plugins: tuple[str, ...] = setting((), "Python files that register your own classes, as `--plugin` does")
    code: str = setting("", "a digest of the code of those classes that the run uses; it is filled in")
    method: str = setting("alphazero", "how it acts and what it learns")
    reward: RewardScale = setting("outcome", "what a finished game is worth")
    seed: int = setting(0, "the source of all randomness", 0, 2**63 - 1)
    minutes: Positive | None = setting(None, "the budget in wall-clock time, all included", None, 1e7)
    iterations: int | None = setting(None, "the budget in iterations", 1, 10**9)
    evaluations: int | None = setting(None, "the budget in network evaluations of self-play", 1, 10**15)
    updates: int | None = setting(None, "the budget in updates of the network", 1, 10**12)
    device: str = setting(
        "auto", "`cpu`, `cuda`, `cuda:N` or `mps`; `auto` takes a GPU if it works and is faster"
    )
    workers: int | None = setting(
        None, "threads, or Ray actors; by default one for each core", 1, MAX_WORKERS
    )
    speed: Positive | None = setting(
        None,
        "a worker's, which the recipe sizes the network by; measured, for a budget in minutes",
        None,
        1e6,
    )
    backend: Literal["auto", "onnx", "compiled", "int8", "sparse", "pipeline", "torch", "torch-bf16"] = (
        setting("auto", "what runs the network in play")
    )
    int8: bool = setting(
        False, "where the CPU and the ResNet allow it, learn in 8 bits, and let `auto` play so"
    )
    checkpoint_seconds: float = setting(30.0, "time between checkpoints", 0, 1e6)
    even_checkpoints: int = setting(0, "more of them, at this many even shares of the budget", 0, 10_000)
    tensorboard: bool = setting(False, "also log the metrics for TensorBoard, which is an extra")
    kept_agents: int = setting(20, "earlier agents that the run folder keeps", 2, 100_000)
    per_game: dict[str, dict[str, Any]] = setting({}, "tables of settings that hold for one game alone")
    network: NetworkSettings = NetworkSettings()
    search: SearchSettings = SearchSettings()
    selfplay: SelfPlaySettings = SelfPlaySettings()
    starts: StartsSettings = StartsSettings()
    growth: GrowthSettings = GrowthSettings()
    learning: LearningSettings = LearningSettings()
    ladder: LadderSettings = LadderSettings()
    history: HistorySettings = HistorySettings()
    cluster: ClusterSettings = ClusterSettings()
    klent: KlentSettings = KlentSettings()
    qzero: QZeroSettings = QZeroSettings()
    ppo: PpoSettings = PpoSettings()
    dqn: DqnSettings = DqnSettings()
    td: TdSettings = TdSettings()
    own: OpenSection = OpenSection()  # a user's method's
