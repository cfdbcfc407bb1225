"""How a member's run ended. The numbers are part of the stored format."""

from enum import IntEnum

NEEDS_DRAWS = 254  # never leaves the solver: the member is run again, with more sizes drawn for its rules


class Status(IntEnum):
    PENDING = 0
    OK = 1
    EXCLUDED = 2
    NOT_A_NUMBER = 3
    BLOW_UP = 4
    STEP_LIMIT = 5
    OUT_OF_BOUNDS = 6
    RAISED = 7
    ENDLESS_RULE = 8
    HISTORY_FULL = 9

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
    Status.ENDLESS_RULE: (
        "A rule fired without end. Leave a gap between the levels that switch on and off, or let the rule "
        "move the state clear of its condition."
    ),
    Status.HISTORY_FULL: (
        "One lag of a delay held more steps than can be remembered. Raise rtol or noise_step under [solver], "
        "or shorten the lag."
    ),
}
