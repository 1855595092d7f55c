"""Pictures. `dag` is plain SVG; the others import matplotlib when called, and return their axes."""

from .canvas import boxes
from .curves import enclosure, estimators, tight_range
from .dag import dag
from .families import family
from .files import check_target, save, save_enclosure, save_fit
from .fits import fit
from .results import convergence, optimizers, paving, proof, roots

__all__ = [
    "boxes",
    "check_target",
    "convergence",
    "dag",
    "enclosure",
    "estimators",
    "family",
    "fit",
    "optimizers",
    "paving",
    "proof",
    "roots",
    "save",
    "save_enclosure",
    "save_fit",
    "tight_range",
]
