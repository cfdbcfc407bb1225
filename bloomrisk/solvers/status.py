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


class Trouble(IntEnum):
    """Why a member ran out of steps."""

    UNKNOWN = 0
    STIFF = 1
    CHATTER = 2
    FAST_CYCLE = 3

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Trouble.UNKNOWN: (
        "Its solution changes quickly for the length of the run. Check the rates' units, or raise max_steps."
    ),
    Trouble.STIFF: (
        'Its equations are stiff: a fast process keeps explicit steps short. Use method = "auto" or "stiff" '
        "under [solver]."
    ),
    Trouble.CHATTER: (
        "A switch on a state flips back and forth. Write it as a plain comparison, such as (O > 0), in a "
        "model file, or replace it by a smooth function such as O/(k + O)."
    ),
    Trouble.FAST_CYCLE: (
        "A sine or another cycle in time repeats too often for the length of the run. Check its period "
        "against the model's unit of time, or use its mean."
    ),
}
_MEANINGS = {
    Status.PENDING: "It has not been run yet.",
    Status.OK: "It ran to the end.",
    Status.EXCLUDED: "It breaks a constraint of the model, and was not run.",
    Status.NOT_A_NUMBER: "A value was undefined, such as 0/0 or the logarithm of a negative number.",
    Status.BLOW_UP: "A state or its rate grew without bound.",
    Status.STEP_LIMIT: "It needed more steps than max_steps under [solver] allows.",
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
