import re

import pytest
from helpers import FIXTURES, ROOT

from sparring import InputError
from sparring.settings import Settings
from sparring.settings._layers import (
    PRESETS,
    all_fields,
    build_settings,
    flatten,
    preset_layer,
    read_layer,
    split_assignments,
    to_toml,
)

CLEAN = 'method = "gumbel"\n[search]\nprove = true\nnoise_weight = 0.5\n[starts]\nkind = "gevc"\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return build_settings(read_layer(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.upper(), "utf-8"),
        (CLEAN.title().replace("_", "-"), "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-16"),
        ("# réglages\r" + CLEAN.replace("\n", "\r").replace(" ", "\xa0"), "cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    settings = read(tmp_path, text, encoding)
    assert settings == read(tmp_path, CLEAN)
    assert (settings.method, settings.search.prove, settings.search.noise_weight) == ("gumbel", True, 0.5)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("search.simulatons=3", "did you mean 'search.simulations'"),
        ("simulations=3", "did you mean 'search.simulations'"),
        ("network.norm=bach", "did you mean 'batch"),
        ("search.simulations=0", "search.simulations should be greater than or equal to 1, not '0'"),
        ("learning.rate=nan", "learning.rate should be a finite number"),
        ("learning.rate=0,5", "learning.rate should be a valid number, not '0,5'"),
        ("search.simulations", "KEY=VALUE"),
        ("network=3", "unknown setting 'network'"),
    ],
)
def test_a_bad_setting_is_named(assignment, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_settings(flatten(split_assignments([assignment])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2", "upgrade Sparring"),
        ("seed = 1\nSEED = 2", "seed is given twice"),
        ("[learning]\nrate = 0,5\n", "line 2.*'rate = 0,5'"),
        ("seed = true", "seed should be a valid integer"),
        ("seed = " + "[" * 5000, "nested too deeply"),
    ],
    ids=range(5),
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_settings_survive_being_written(tmp_path):
    settings = build_settings(
        flatten(split_assignments(['games=C:\\my "game".py', "minutes=0.5", "starts.game_branches=no"]))
    )
    assert read(tmp_path, to_toml(settings)) == settings


def test_defaults_never_change():
    """A stored file that leaves a setting out must mean the same in every release."""
    assert build_settings(read_layer(FIXTURES / "settings-v1-defaults.toml")) == Settings()


def test_the_manual_lists_every_setting_with_its_meaning():
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    rows = {line.split("`")[1]: line for line in page.splitlines() if line.startswith("| `")}
    for key, field in all_fields():
        assert field.description in rows[key]


@pytest.mark.parametrize("preset", sorted(path.stem for path in PRESETS.glob("*.toml")))
@pytest.mark.parametrize("game", ["connect4", "go", "othello"])
def test_presets_are_valid(preset, game):
    assert build_settings(preset_layer(preset, game)) != Settings()


@pytest.mark.parametrize(
    ("kind", "game", "row"),
    [  # alpha, epsilon, c_puct, k, lambda, |A|
        ("geve", "connect4", (1.0, 0.25, 1.0, 5, 0.1, None)),
        ("gevc", "connect4", (1.0, 0.1, 1.0, 10, 0.1, 10**6)),
        ("gesr", "connect4", (1.0, 0.25, 1.0, 2, 0.0, 10**6)),
        ("gesc", "connect4", (1.0, 0.25, 1.0, 10, 0.01, 10**5)),
        ("geve", "go", (0.03, 0.1, 2.0, 1, 0.1, None)),
        ("gevc", "go", (0.03, 0.1, 2.0, 1, 0.1, 10**6)),
        ("gesr", "go", (0.03, 0.1, 1.0, 2, 0.1, 2 * 10**6)),
        ("gesc", "go", (0.03, 0.1, 2.0, 1, 0.1, 2 * 10**6)),
    ],
)
def test_go_exploit_presets_hold_tables_4_6_and_8(kind, game, row):
    settings = build_settings(preset_layer(f"paper-{kind}", game))
    search, starts, learning = settings.search, settings.starts, settings.learning
    size = None if kind == "geve" else starts.archive_size
    sampled = settings.selfplay.sampled_moves
    assert (
        search.noise_alpha,
        search.noise_weight,
        search.exploration,
        sampled,
        starts.initial_probability,
        size,
    ) == row
    assert (search.simulations, settings.iterations) == {"connect4": (100, 600), "go": (400, 900)}[game]
    assert (starts.kind, settings.network.blocks, settings.network.channels) == (kind, 10, 256)
    assert (learning.rate, learning.weight_decay, learning.replay_size, learning.batch_size) == (
        1e-3,
        1e-5,
        2**17,
        512,
    )
