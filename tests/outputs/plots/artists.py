"""Reads back what a plot has drawn."""


def key_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def texts_of(ax):
    return " ".join(" ".join(text.get_text() for text in ax.texts).split())


def ends_at(band, x):
    points = band.get_paths()[0].vertices
    return sorted(set(points[points[:, 0] == x, 1]))
