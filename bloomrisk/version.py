"""The release's number, apart from the package's top so that any folder may import it."""

__version__ = "1.1.0"
