"""What a model is: expressions, the Model type, forcing and the built-in library."""

from bloomrisk.models.model import Model, list_library, load_model
from bloomrisk.models.parts import Label, Quantity

__all__ = ["Label", "Model", "Quantity", "list_library", "load_model"]
