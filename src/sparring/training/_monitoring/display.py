"""Progress in words, and as a bar in a notebook."""

import html
import sys
import time

from sparring.training._monitoring.metrics import Metrics

_SECONDS_BETWEEN_UPDATES = 0.5


def clock_text(metrics: Metrics) -> str:
    return "{}:{:02}".format(*divmod(round(metrics["seconds"]), 60))


def progress_text(metrics: Metrics) -> str:
    line = f"{clock_text(metrics)}  {metrics['games']:,} games  {metrics['evaluations']:,} evaluations"
    return line + (f"  loss {metrics['loss']:.3f}" if "loss" in metrics else "")


def rating_text(rating: Metrics) -> str:
    if "mean_score" in rating:
        return f"scores {rating['mean_score']:,.{0 if abs(rating['mean_score']) >= 100 else 2}f} on average"
    return f"scores {rating['score']:.0%} against {rating['opponent']}, in {rating['games']} games"


def is_in_notebook() -> bool:
    """IPython is no dependency of ours: a notebook has imported it already."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class NotebookDisplay:
    def __init__(self) -> None:
        display = sys.modules["IPython.display"].display
        self._handle = display(
            _content(0.0, "Preparing. The first run of a game compiles it."), raw=True, display_id=True
        )
        self._rating = ""
        self._latest = (0.0, "")
        self._shown_at = float("-inf")

    def update(self, metrics: Metrics) -> None:
        for rating in metrics.get("ratings", ()):
            self._rating = f"  {rating_text(rating)}"
        self._latest = (metrics["progress"], progress_text(metrics) + self._rating)
        if time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_UPDATES:
            self.close()

    def close(self) -> None:
        """Show the latest figures."""
        self._shown_at = time.monotonic()
        self._handle.update(_content(*self._latest), raw=True)


def _content(progress: float, text: str) -> dict[str, str]:
    bar = f'<progress value="{progress:.3f}" max="1"></progress>'
    bar += f' <code style="white-space:pre">{html.escape(text)}</code>'
    return {"text/html": bar, "text/plain": f"{progress:.0%}  {text}"}
