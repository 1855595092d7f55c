"""Pictures. `dag` is plain SVG; the others import matplotlib when called, and return their axes."""

from .canvas import boxes
from .curves import enclosure, estimators
from .dag import dag
from .files import check_target, save, save_enclosure
from .results import convergence, optimizers, paving, roots

__all__ = [
    "boxes",
    "check_target",
    "convergence",
    "dag",
    "enclosure",
    "estimators",
    "optimizers",
    "paving",
    "roots",
    "save",
    "save_enclosure",
]
