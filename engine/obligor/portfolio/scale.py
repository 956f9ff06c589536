"""The old import path of `Scale`, which models pickled with the first release still use."""

from obligor.models.scale import Scale

__all__ = ["Scale"]
