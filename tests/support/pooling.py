"""Pooling for books that are small enough to test."""

from obligor.simulation import cut


def loosen_the_bound(monkeypatch, cut_error=0.1):
    """Let the cut pool far larger borrowers than it should. The grid keeps its own bound."""
    monkeypatch.setattr(cut, "CUT_ERROR", cut_error)
    monkeypatch.setattr(cut, "MOST_ERROR", cut_error + cut.GRID_ERROR)
