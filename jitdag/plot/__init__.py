"""Pictures. `dag` is plain SVG; the others import matplotlib when called, and return their axes."""

from .canvas import boxes
from .curves import enclosure, estimators, tight_range
from .dag import dag
from .families import family
from .files import check_target, save, save_enclosure
from .results import convergence, optimizers, paving, proof, roots

__all__ = [
    "boxes",
    "check_target",
    "convergence",
    "dag",
    "enclosure",
    "estimators",
    "family",
    "optimizers",
    "paving",
    "proof",
    "roots",
    "save",
    "save_enclosure",
    "tight_range",
]
