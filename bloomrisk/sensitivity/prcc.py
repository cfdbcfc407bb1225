"""Partial rank correlation: a parameter's monotone link with the output, the others' removed."""

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.sensitivity.estimates import compute_jackknife_error, find_student_reach
from bloomrisk.sensitivity.sample_method import PlainSample, SampleMethod, Scores, rank_in_unit

# Keeps the other coefficients at 0, not 0/0, where one parameter fixes the output's order exactly.
RIDGE = 1e-10


class Prcc(SampleMethod):
    indices = ("prcc",)
    shortfall = (
        0.5,
        "Monotone trends explain only {share} of the variation in the output's ranks, and partial rank "
        'correlations see nothing else. Compare with method="delta" or method="shapley".',
    )

    def __init__(self, sample: PlainSample) -> None:
        self.sample = sample
        self.members = [np.flatnonzero(sample.batch == batch) for batch in range(sample.batches)]
        self.inputs = [np.ones((len(sample.values) + 1, len(members))) for members in self.members]
        for row, ranks in enumerate(sample.ranks(), start=1):
            for inputs, members in zip(self.inputs, self.members, strict=True):
                inputs[row] = ranks[members] - 0.5
        self.grams = np.pad([inputs @ inputs.T for inputs in self.inputs], ((0, 0), (0, 1), (0, 1)))

    def __call__(self, y: Array) -> Scores:
        ranks, grams = rank_in_unit(y) - 0.5, self.grams.copy()
        for gram, inputs, members in zip(grams, self.inputs, self.members, strict=True):
            own = ranks[members]
            gram[-1] = gram[:, -1] = np.append(inputs @ own, own @ own)
        whole = grams.sum(axis=0)
        ridge = RIDGE * np.diag(np.diag(whole))
        precision = np.linalg.inv(np.concatenate([whole[None], whole - grams]) + ridge)
        diagonal = np.diagonal(precision, axis1=1, axis2=2)
        partial = -precision[:, -1, 1:-1] / np.sqrt(diagonal[:, 1:-1] * diagonal[:, -1:])
        fisher = np.arctanh(np.clip(partial, -1 + 1e-15, 1 - 1e-15))
        half = self.sample.reach * compute_jackknife_error(fisher[1:])
        freedom = max(self.sample.size - len(self.sample.values) - 1, 1)
        critical = find_student_reach(self.sample.confidence, freedom + 1)
        return Scores(
            {"prcc": np.tanh([fisher[0], fisher[0] - half, fisher[0] + half])},
            critical / np.sqrt(freedom + critical**2),
            1 - 1 / (diagonal[0, -1] * whole[-1, -1]),
        )
