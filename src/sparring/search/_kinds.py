"""The searches that take an evaluator, by name."""

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.search._alphabeta.search import AlphaBeta
from sparring.search._trees.guided import GuidedSearch

SEARCHES: Registry[type[GuidedSearch | AlphaBeta]] = Registry(
    "search",
    "sparring.searches",
    {
        "puct": "sparring.search._puct:PUCT",
        "gumbel": "sparring.search._gumbel:Gumbel",
        "rmcts": "sparring.search._rmcts:RMCTS",
        "alphabeta": "sparring.search._alphabeta.search:AlphaBeta",
    },
    section="search",
)


def register_search(name: str, search: type[GuidedSearch | AlphaBeta]) -> None:
    """Offer a search as `search.kind`, and as an agent's option `search`, in this process."""
    if not (isinstance(search, type) and issubclass(search, GuidedSearch | AlphaBeta)):
        raise InputError(f"the search {name} must derive from GuidedSearch or AlphaBeta, in sparring.search")
    SEARCHES.register(name, search)
