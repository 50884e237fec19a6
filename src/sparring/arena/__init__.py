"""Players, and the ways to measure them."""

from sparring.arena._grading import FileGrade, Grade, grade
from sparring.arena._loading import load_player
from sparring.arena._match import MatchResult, match
from sparring.arena._player import Analysis, MoveAnalysis, Player
from sparring.arena._review import Review, ReviewedMove, review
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
    "TournamentResult",
    "grade",
    "load_player",
    "match",
    "review",
    "tournament",
]
