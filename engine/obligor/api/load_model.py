"""`obligor.load_model`: a model from its file."""

from obligor.api.files import with_files
from obligor.models.file import read_model
from obligor.models.model import Model
from obligor.system.paths import PathLike


@with_files()
def load_model(source: Model | PathLike) -> Model:
    """Open a model file of this or any earlier release. Nothing in the file is executed.

    Args:
        source: A file that `train` wrote. A model is given back as it is.

    Returns:
        The `Model`.

    Examples:
        >>> obligor.load_model("obligor-demo/model.obligor").fitted["label"]
        'default'
    """
    return read_model(source)
