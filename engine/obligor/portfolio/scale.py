"""Where models that were pickled with the first release look for this class."""

from obligor.models.scale import Scale

__all__ = ["Scale"]
