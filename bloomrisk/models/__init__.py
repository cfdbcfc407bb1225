"""What a model is: expressions, the Model type, forcing and the built-in library."""

from bloomrisk.models.loading import library_names, load_model
from bloomrisk.models.model import Label, Model, Quantity

__all__ = ["Label", "Model", "Quantity", "library_names", "load_model"]
