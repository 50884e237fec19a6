"""The `sparring` command. Each command imports what it needs itself, so that help is instant."""

import atexit
import contextlib
import functools
import gc
import os
import secrets
import signal
import sys
import time
from pathlib import Path
from typing import Annotated, Literal, NoReturn

import typer
from typer import Argument, Option

import sparring
from sparring._support.systems import ENDING_SIGNALS
from sparring.apps import _output

app = typer.Typer(
    help="Teaches itself a board game from the rules alone. Start with: sparring train connect4",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_GAME_HELP = "NAME[:key=value,...], a .py file, or openspiel:GAME_STRING. See: sparring games"
_PLAYER_HELP = (
    "A run folder or agent file, builtin, random, minimax, uct, solver, gtp:COMMAND or uci:COMMAND; "
    "options follow a colon: uct:simulations=100"
)
GameName = Annotated[str, Argument(metavar="GAME", help=_GAME_HELP)]
PlayerName = Annotated[str, Argument(metavar="PLAYER", help=_PLAYER_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(min=0, help="The source of all randomness.")]
Device = Annotated[str | None, Option(help="auto, cpu, cuda, cuda:N or mps.")]
Ray = Annotated[str | None, Option(metavar="ADDRESS", help="Play on Ray: local, or a head's HOST:PORT.")]
Judge = Annotated[
    str | None, Option(metavar="PLAYER", help="Use only openings that this player finds level.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; repeatable.")]
Save = Annotated[Path | None, Option(help="Write the games to this new JSON Lines file.")]


def _load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        sparring.load_plugin(file)


Plugin = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE.py",
        callback=_load_plugins,
        help="Run this file first, for your own classes; repeatable.",
    ),
]


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context, version: Annotated[bool, Option("--version", help="Print the version.")] = False
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"sparring {sparring.__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def train(
    games: Annotated[list[str] | None, Argument(metavar="GAME...", help=_GAME_HELP)] = None,
    method: Annotated[
        str | None, Option(help="alphazero, gumbel, rmcts, td, td-policy, klent, qzero, ppo or dqn.")
    ] = None,
    preset: Annotated[str | None, Option(help="A paper's settings in the place of the recipe.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file of settings.")] = None,
    set_: Set = None,
    minutes: Annotated[float | None, Option(help="Wall-clock budget, all included. Default: 5.")] = None,
    iterations: Annotated[int | None, Option(help="A budget that repeats exactly.")] = None,
    seed: Annotated[int | None, Option(help="The source of all randomness. Default: 0.")] = None,
    out: Annotated[Path | None, Option(help="A new run folder. Default: runs/GAME.")] = None,
    from_: Annotated[
        Path | None,
        Option("--from", metavar="AGENT", help="Start from its weights, also under other rules."),
    ] = None,
    device: Device = None,
    workers: Annotated[int | None, Option(help="Threads or Ray actors. Default: one for each core.")] = None,
    ray: Ray = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Train an agent by self-play, on one game or on several."""
    from sparring.apps._progress import watch_training
    from sparring.settings import split_assignments

    watch_training(
        lambda on_iteration: sparring.train(
            *games or (),
            method=method,
            preset=preset,
            config=config,
            settings=split_assignments(set_ or []),
            minutes=minutes,
            iterations=iterations,
            seed=seed,
            out=out,
            from_agent=from_,
            device=device,
            workers=workers,
            ray=ray,
            on_iteration=on_iteration,
            began=_BEGAN,
        ),
        json,
    )


@app.command()
def resume(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    minutes: Annotated[float | None, Option(help="This many more minutes.")] = None,
    iterations: Annotated[int | None, Option(help="This many more iterations.")] = None,
    game: Annotated[str | None, Option(help="Your game file, if it has moved.")] = None,
    device: Device = None,
    ray: Ray = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Go on with a run, by default to the end of its budget."""
    from sparring.apps._progress import watch_training

    watch_training(
        lambda on_iteration: sparring.resume(
            folder,
            minutes=minutes,
            iterations=iterations,
            game=game,
            device=device,
            ray=ray,
            on_iteration=on_iteration,
            began=_BEGAN,
        ),
        json,
    )


@app.command(context_settings={"ignore_unknown_options": True})
def node(
    options: Annotated[
        list[str], Argument(metavar="OPTION...", help="Those of `ray start`: --head, --address.")
    ],
) -> None:
    """Run a node of a Ray cluster that reports to nobody."""
    from sparring.training import run_node

    run_node(options)


@app.command()
def compare(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="Variants, games, seeds and a budget.")],
    out: Annotated[Path | None, Option(help="Its folder, new or to go on in. Default: runs/STUDY.")] = None,
    jobs: Annotated[int | None, Option(help="Runs at once. Default: as many as have cores.")] = None,
    seeds: Annotated[int | None, Option(help="In the place of the study's number.")] = None,
    scale: Annotated[float, Option(help="Multiplies the budget.")] = 1.0,
    set_: Set = None,
    trial: Annotated[bool, Option("--trial", help="Try a few of its runs in miniature.")] = False,
    lead: Annotated[float, Option(help="Say how many seeds decide a lead of this many points.")] = 5.0,
    ray: Ray = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check it and say how long it takes.")] = False,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Train variants at an equal budget, and report on them."""
    from sparring.settings import split_assignments

    result = sparring.compare(
        study,
        out=out,
        jobs=jobs,
        seeds=seeds,
        scale=scale,
        settings=split_assignments(set_ or []),
        trial=trial,
        lead=lead,
        ray=ray,
        dry_run=dry_run,
    )
    _output.show(result, json, lambda: _output.comparison_text(result, lead))
    raise typer.Exit(1 if result.failures else 0)


@app.command()
def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Runs, studies, or folders of them.")],
    out: Annotated[
        Path | None, Option(help="The report's folder. Default: report, in the first DIR.")
    ] = None,
    opponent: Annotated[
        list[str] | None, Option(metavar="PLAYER", help="To score against; repeatable.")
    ] = None,
    player: Annotated[
        str | None, Option(metavar="OPTIONS", help="The agents'. Default: simulations=0.")
    ] = None,
    games: Annotated[int | None, Option(help="Against each opponent; 0 plays none.")] = None,
    game: Annotated[str | None, Option(help="Your game file, if it has moved.")] = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Write a page of plots and tables about runs, finished or not."""
    result = sparring.report(*folders, out=out, opponents=opponent, player=player, games=games, game=game)
    _output.show(result, json, lambda: _output.report_text(result))


@app.command()
def balance(
    game: GameName,
    player: Annotated[
        str | None, Argument(metavar="[PLAYER]", help=f"{_PLAYER_HELP}. Default: one is trained.")
    ] = None,
    games: Annotated[int, Option(help="Games at each strength.")] = 100,
    minutes: Annotated[float | None, Option(help="Of training, for each variant. Default: 2.")] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="OPTION=A,B,...", help="Values of a rule option; repeatable.")
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(help="Its folder, new or to go on in. Default: runs/GAME-balance.")
    ] = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Find out whether a game is fair, and write a page about it."""
    result = sparring.balance(game, player, games=games, minutes=minutes, vary=vary or (), seed=seed, out=out)
    _output.show(result, json, lambda: _output.balance_text(result))


@app.command()
def play(
    game: GameName,
    player: Annotated[
        str | None, Argument(metavar="[PLAYER]", help=f"{_PLAYER_HELP}. Default: builtin, or else solver.")
    ] = None,
    second: Annotated[bool, Option("--second", help="Let the opponent begin.")] = False,
    seat: Annotated[
        int | None, Option(min=1, help="Your seat, from 1. The opponent has all the others.")
    ] = None,
    position: Annotated[str, Option(help="Start after these moves.")] = "",
    seed: Annotated[int | None, Option(min=0, help="Repeats the opponent's choices and the rolls.")] = None,
    plugin: Plugin = None,
) -> None:
    """Play against an agent in the terminal."""
    from sparring.apps._terminal import play_in_terminal
    from sparring.arena import strongest_player

    start = sparring.load_game(game).position(position)
    seats = start.game.player_count
    if seat and (second or seat > seats):
        raise sparring.InputError(f"give --second, or a --seat from 1 to {seats}")
    if player is None:
        player = strongest_player(start.game) + ("" if start.game.hides_information else ":seconds=1")
    if seed is None and start.game.hides_information:  # a mix of moves that repeats would be no mix
        seed = secrets.randbits(32)
    # In a game for one, whoever lets the opponent begin only watches.
    side = seat - 1 if seat else (start.to_move + second) % max(2, seats)
    with contextlib.closing(sparring.load_player(player, start.game, seed=seed or 0)) as opponent:
        play_in_terminal(start, opponent, side, seed)


@app.command()
def serve(
    players: Annotated[list[str] | None, Argument(metavar="PLAYER...", help=_PLAYER_HELP)] = None,
    game: Annotated[
        list[str] | None, Option(help="Your game file, or a size to open with; repeatable.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 8765,
    host: Annotated[str, Option(help="Any other address lets in all who can reach it.")] = "127.0.0.1",
    browser: Annotated[bool, Option(help="Open the page, if this is a desktop.")] = True,
    plugin: Plugin = None,
) -> None:
    """Play, analyse and watch runs in the browser."""
    from sparring.apps._web.serving import serve_page

    serve_page(players or [], game or [], host, port, browser)


@app.command()
def gtp(
    player: PlayerName,
    game: Annotated[str | None, Option(help="The first board, such as go:size=19,ko=simple.")] = None,
    seed: Seed = 0,
    resign: Annotated[bool, Option("--resign", help="Resign a hopeless game.")] = False,
    capture_all_dead: Annotated[
        bool, Option("--capture-all-dead", help="For a referee who counts every stone as alive.")
    ] = False,
    plugin: Plugin = None,
) -> None:
    """Be a Go engine for Sabaki, GoGui and the like."""
    from sparring.apps._gtp import GtpEngine, protocol_streams
    from sparring.arena import GoSession

    commands, replies = protocol_streams()
    with contextlib.redirect_stdout(sys.stderr):
        GtpEngine(GoSession(player, game, seed, resign), commands, replies, capture_all_dead).run()


@app.command()
def export(
    agent: Annotated[
        Path, Argument(metavar="AGENT", help="An agent file, a run folder, or builtin with --game.")
    ],
    file: Annotated[Path, Argument(metavar="OUT", help="A new FILE.onnx, or with --to web a new folder.")],
    to: Annotated[
        Literal["onnx", "web"],
        Option(case_sensitive=False, help="onnx: the network alone. web: the whole opponent, and a page."),
    ] = "onnx",
    game: Annotated[str | None, Option(help="Another of its games or sizes, or your game file.")] = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Write an agent for use without Sparring."""
    if to == "web":
        result = sparring.export_web(agent, file, game=game)
        _output.show(result, json, lambda: _output.web_export_text(result))
        return
    metadata = sparring.export(agent, file, game=game)
    shape, outputs = ", ".join(map(str, metadata["planes_shape"])), ", ".join(metadata["outputs"])
    text = f"Wrote {file} for {metadata['game']}: planes (batch, {shape}) in; {outputs} out."
    caution = (
        "This is the network alone, far weaker than with its search; --to web writes the whole opponent."
    )
    _output.show({"file": file, **metadata}, json, lambda: [text, caution])


@app.command()
def analyze(
    game: GameName,
    player: PlayerName,
    position: Annotated[str | None, Option(help="Moves, or a diagram. Default: the start.")] = None,
    record: Annotated[Path | None, Option(help="SGF, PGN, another program's, or a list of moves.")] = None,
    number: Annotated[int, Option(min=1, help="Which game of the record's file.")] = 1,
    encoding: Annotated[str | None, Option(help="The record's, if it is misread.")] = None,
    annotate: Annotated[Path | None, Option(help="Write the record with comments to this new file.")] = None,
    seed: Seed = 0,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Show a player's view of a position, or of each move of a record."""
    if position is not None and record is not None:
        raise sparring.InputError("give either --position or --record")
    if record is not None:
        review = sparring.review(
            game, player, record, number=number, encoding=encoding, annotate=annotate, seed=seed
        )
        _output.show(review, json, lambda: _output.review_text(review))
        return
    if annotate or encoding or number != 1:
        raise sparring.InputError("--number, --encoding and --annotate go with --record")
    start = sparring.load_game(game).position(position or "")
    with contextlib.closing(sparring.load_player(player, start.game, seed=seed)) as judge:
        analyses = judge.analyze([start])
    _output.show({"positions": analyses}, json, lambda: _output.analysis_text(start, analyses[0]))


@app.command()
def match(
    game: GameName,
    players: Annotated[list[str], Argument(metavar="PLAYER...", help=_PLAYER_HELP)],
    games: Annotated[int, Option(help="Games; each opening is played from every seat.")] = 100,
    seed: Seed = 0,
    opening_moves: Annotated[
        int | None, Option(help="Random first moves. Default: enough to differ.")
    ] = None,
    judge: Judge = None,
    save: Save = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Play a match: with a player for each seat, or with the second in all seats but one."""
    play = functools.partial(sparring.match, games=games, seed=seed, opening_moves=opening_moves, judge=judge)
    _output.show_games(lambda: play(game, *players, save=save), json, _output.match_text)


@app.command()
def score(
    game: GameName,
    player: PlayerName,
    games: Annotated[int, Option(help="Games to play.")] = 100,
    seed: Seed = 0,
    save: Save = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Give a player's mean score in a game for one."""
    _output.show_games(
        lambda: sparring.score(game, player, games=games, seed=seed, save=save), json, _output.score_text
    )


@app.command()
def tournament(
    game: GameName,
    players: Annotated[list[str], Argument(metavar="PLAYER...", help=_PLAYER_HELP)],
    games: Annotated[int, Option(help="Games for each pair.")] = 40,
    seed: Seed = 0,
    fit: Annotated[str, Option(help="likelihood, or sequential (K = 8).")] = "likelihood",
    anchor: Annotated[str | None, Option(metavar="PLAYER", help="Hold this player's rating.")] = None,
    anchor_elo: Annotated[float, Option(help="The anchor's rating.")] = 0.0,
    judge: Judge = None,
    save: Save = None,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Rate players by a round robin."""
    result = sparring.tournament(
        game,
        players,
        games=games,
        seed=seed,
        fit=fit,
        anchor=anchor,
        anchor_elo=anchor_elo,
        judge=judge,
        save=save,
    )
    _output.show(result, json, lambda: _output.tournament_text(result))


@app.command()
def grade(
    game: GameName,
    player: PlayerName,
    files: Annotated[list[str], Argument(metavar="FILE...", help="CSV with the columns position and best.")],
    seed: Seed = 0,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Count a player's errors on positions with known answers."""
    result = sparring.grade(game, player, files, seed=seed)
    _output.show(result, json, lambda: _output.grade_text(result))


@app.command()
def games(plugin: Plugin = None, json: Json = False) -> None:
    """List the games and their options."""
    from sparring.games import list_games

    listed = list_games()
    _output.show({"games": listed}, json, lambda: _output.games_text(listed))


@app.command()
def check(
    game: GameName,
    games: Annotated[int, Option(help="Random games to play.")] = 200,
    seed: Seed = 0,
    plugin: Plugin = None,
    json: Json = False,
) -> None:
    """Test a game's rules on random games."""
    report = sparring.check_game(game, games=games, seed=seed)
    _output.show(report, json, lambda: _output.check_text(report))


@app.command()
def doctor(json: Json = False) -> None:
    """Describe this machine and its speed, for a bug report."""
    from sparring.apps._doctor import diagnose, diagnosis_text

    found = diagnose()
    _output.show(found, json, lambda: diagnosis_text(found))


_BEGAN = time.monotonic()


def main() -> NoReturn:
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is it worth a search at the end
    # These act as Ctrl-C, so that engines and workers are ended; but `nohup` keeps its effect.
    numbers = [*ENDING_SIGNALS, *([signal.SIGHUP] if hasattr(signal, "SIGHUP") else [])]
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        with _output.streams(as_json="--json" in sys.argv):
            status = typer.main.get_command(app).main(prog_name="sparring", standalone_mode=False)
    except typer.TyperException as error:
        status = _output.fail(f"{error.format_message()} See --help.", 2)
    except sparring.InputError as error:
        status = _output.fail(error, 2)
    except (sparring.TrainingError, sparring.EvaluatorError, sparring.EngineError, OSError) as error:
        status = _output.fail(error, 1)
    except MemoryError:
        status = _output.fail("out of memory", 1)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if status == 130:  # Typer's word for Ctrl-C. A search thread may be busy, and cannot be joined.
        if engines := sys.modules.get("sparring.arena"):
            engines.end_all_engines()
        sys.stdout.flush()
        os._exit(_output.fail("interrupted", 1))
    sys.exit(status or 0)
