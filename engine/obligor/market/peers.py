"""The old import path of two classes, which models pickled with the first release still use."""

from obligor.models.peers import PeerMeans, Peers

__all__ = ["PeerMeans", "Peers"]
