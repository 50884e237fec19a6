"""Players, and the ways to measure them."""

from sparring.arena._engine_player import EnginePlayer, engine_protocol
from sparring.arena._engine_process import end_all_engines
from sparring.arena._go_scoring import judge_stones, move_as_people_do
from sparring.arena._go_session import Clock, GoSession
from sparring.arena._grading import FileGrade, Grade, grade
from sparring.arena._levels import SET_BY_A_LEVEL, TOP_LEVEL, with_level
from sparring.arena._loading import (
    agent_options,
    agent_path,
    agent_searches,
    borrowed_player,
    load_player,
    pop_player_options,
    strongest_player,
    usual_search,
    usual_simulations,
)
from sparring.arena._match import Match, MatchInterrupted, MatchResult, head_to_head, match, require_match
from sparring.arena._player import Analysis, MoveAnalysis, Player, SearchSummary
from sparring.arena._ratings import Games, as_results, likelihood_elo
from sparring.arena._review import MISTAKE, Review, ReviewedMove, review
from sparring.arena._rolls import Rolls
from sparring.arena._score import ScoreResult, score
from sparring.arena._tournament import Rating, TournamentResult, tournament

__all__ = [
    "Analysis",
    "FileGrade",
    "Grade",
    "MatchResult",
    "MoveAnalysis",
    "Player",
    "Rating",
    "Review",
    "ReviewedMove",
    "ScoreResult",
    "TournamentResult",
    "grade",
    "load_player",
    "match",
    "review",
    "score",
    "tournament",
]
