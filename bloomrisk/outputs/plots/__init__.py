"""Matplotlib plots of every answer. Users reach them as `bloomrisk.plot`."""
