"""Where models that were pickled with the first release look for these classes."""

from obligor.models.peers import PeerMeans, Peers

__all__ = ["PeerMeans", "Peers"]
