"""The training loop and the run folder."""

from sparring.training._run import Run, TrainingInterrupted, resume, train

__all__ = ["Run", "TrainingInterrupted", "resume", "train"]
