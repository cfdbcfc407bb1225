"""How a member's run ended. The numbers are part of the stored format."""

from enum import IntEnum


class Status(IntEnum):
    PENDING = 0
    OK = 1
    EXCLUDED = 2
    NOT_A_NUMBER = 3
    BLOW_UP = 4
    STEP_LIMIT = 5
    OUT_OF_BOUNDS = 6
    RAISED = 7

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Status.PENDING: "It has not been run yet.",
    Status.OK: "It ran to the end.",
    Status.EXCLUDED: "It breaks a constraint of the model, and was not run.",
    Status.NOT_A_NUMBER: "A value was undefined, such as 0/0 or the logarithm of a negative number.",
    Status.BLOW_UP: "A state or its rate grew without bound.",
    Status.STEP_LIMIT: (
        "It needed more steps than max_steps under [solver] allows. If a where() on a state switches back "
        "and forth, replace it by a smooth function such as x/(k + x)."
    ),
    Status.OUT_OF_BOUNDS: "The equations or a pulse took a state past its min or max.",
    Status.RAISED: "The model's Python function raised an error.",
}
