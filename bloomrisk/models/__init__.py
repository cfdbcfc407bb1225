"""What a model is: expressions, the Model type, forcing and the built-in library."""

from bloomrisk.models.model import Model, library_names, load_model
from bloomrisk.models.parts import Label, Quantity

__all__ = ["Label", "Model", "Quantity", "library_names", "load_model"]
