import shutil

import pytest
from helpers import ROOT, TIC_TAC_TOE

from sparring.experiments._study import read_study
from sparring.settings._layers import settings_for
from sparring.training._run_setup import set_up_run
from sparring.training._setup.planning import plan

STUDIES = sorted((ROOT / "studies").glob("*/*.toml"))


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return tmp_path / "study.toml"


def planned(phase):
    return plan(
        tuple(phase.games), phase.preset, None, [{"workers": 1}, phase.settings], None, allows_unused=True
    )


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_run_of_our_studies_has_settings_that_work(path, monkeypatch):
    monkeypatch.setattr("sparring._support.machine.memory_bytes", lambda: 512e9)
    seen = set()
    for trial in read_study(path, seeds=1).trials:
        setup = [set_up_run(*planned(phase), None) for phase in trial.phases][-1]
        key = (len(trial.phases), setup.settings.model_dump_json())
        assert key not in seen
        seen.add(key)


def test_grids_multiply_and_a_variant_overrules_a_games_table(tmp_path):
    text = """
    Games = ["connect4", "othello"]
    MINUTES = 2
    seeds = 2
    settings.per_game.othello.klent = { alpha = 0.5, beta = 0.25 }
    grid.network.blocks = [1, 2]
    variants.Plain.method = "klent"
    variants.Ablated = { method = "klent", klent.alpha = 0, Grid = { "klent.trace" = [0, 1] } }
    """
    trials = read_study(written(tmp_path, text, "utf-16"), scale=0.5).trials
    assert len(trials) == 2 * 2 * (2 + 4) and len({trial.folder for trial in trials}) == len(trials)
    _, settings = planned(trials[-1].phases[0])
    assert (trials[-1].variant, trials[-1].folder) == (
        "Ablated blocks=2 trace=1",
        "ablated-blocks-2-trace-1/othello/seed-1",
    )
    assert (settings.klent.alpha, settings.klent.beta, settings.minutes, settings.seed) == (0, 0.25, 1, 1)


def test_every_game_gets_the_same_budget_however_it_is_trained(tmp_path):
    text = """
    games = ["gomoku", "othello"]
    evaluations = 1000
    settings.per_game.gomoku.search.simulations = 7
    variants.Both.together = true
    variants.Tuned.pretrain = { games = ["othello:size=6", "gomoku:size=6"], share = 0.2 }
    """
    both, tuned, _ = read_study(written(tmp_path, text), seeds=1).trials
    games, settings = planned(both.phases[0])
    assert [settings_for(settings, game.spec).search.simulations for game in games] == [7, 16]
    assert settings.evaluations == 2000
    assert [(phase.games[0], phase.settings["evaluations"]) for phase in tuned.phases] == [
        ("gomoku:size=6,line=5", 200),
        ("gomoku:size=9,line=5", 800),
    ]


def test_a_game_file_is_found_beside_the_study(tmp_path):
    file = shutil.copy(TIC_TAC_TOE, tmp_path / "mine.py")
    assert read_study(written(tmp_path, 'games = "mine.py"\nminutes = 1')).trials[0].games == [str(file)]


def test_names_in_an_old_code_page_are_read(tmp_path):
    text = 'title = "Зори здесь тихие"\ngames = "connect4"\nminutes = 1'
    assert read_study(written(tmp_path, text, "cp1251")).title == "Зори здесь тихие"


START = 'games = "connect4"\nminutes = 1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("minutes = 1", "it needs games"),
        ('games = "connect4"', "one budget"),
        (START + "updates = 5", "one budget"),
        (START + "seed = 5", "did you mean 'seeds'"),
        (START + "seeds = 0", "seeds: input should be greater"),
        (START + "format_version = 2", "upgrade Sparring"),
        (START + "variants.a.minutes = 2", "variant 'a': minutes is the same for all variants"),
        (START + "variants.a.search.simulation = 2", "did you mean 'search.simulations'"),
        (START + "variants.a.search.simulations = 0", "variant 'a': the setting search.simulations"),
        (START + 'variants.a = { method = "klent", starts.kind = "gesc" }', "klent has none"),
        (START + "settings.td.epsilon = 0.1", "no use for td.epsilon; leave it out, or add --method td"),
        (START + "grid.search.simulations = 4", "needs a list"),
        (START + "variants.a = {}\nvariants.A = {}", "would share the folder"),
        (START + 'variants.a.pretrain = { games = "hex", share = 0.5 }', "no board of connect4"),
        (START + "settings.per_game.hex.search.simulations = 2", "per_game names 'hex'"),
        (START + 'measure.opponents = "solvr"', "did you mean 'solver'"),
        (START + 'measure.player = "depth=3"', "depth"),
        (START + 'measure.player = "search=best"', "unknown search"),
        (START + f"seeds = 1000\ngrid.search.simulations = {list(range(1, 12))}", "limited to 10,000 runs"),
    ],
    ids=range(19),
)
def test_a_bad_study_is_refused_before_anything_is_written(cli, tmp_path, text, message):
    assert message in cli("compare", written(tmp_path, text)).refusal()
    assert not (tmp_path / "runs").exists()
