"""What a model is made of."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.calendar import Calendar
from bloomrisk.models.entries import Axes, get_axes
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import Expr, constant, substitute, symbol
from bloomrisk.models.indexing.assigning import Part, assign_keys, select_entries
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import expand, name_entry, normalise_name, strip_labels
from bloomrisk.models.pulses import Pulse
from bloomrisk.models.tables import Lookup, make_leaf, name_table


def write_unit(unit: str) -> str:
    """Readers of NetCDF and Zarr take any unit with `since` in it for a date's, and fail or convert."""
    return re.sub("since", "after", unit, flags=re.IGNORECASE)


class Label(NamedTuple):
    unit: str = ""
    description: str = ""

    def to_attrs(self) -> dict[str, str]:
        attrs = {"units": write_unit(self.unit), "long_name": self.description}
        return {key: text for key, text in attrs.items() if text}


@dataclass(frozen=True)
class Quantity:
    """A parameter, or a state with its initial value."""

    value: float
    min: float = -math.inf
    max: float = math.inf
    unit: str = ""
    description: str = ""
    plausible: tuple[float, float] | None = None
    choices: tuple[float, ...] = ()

    @property
    def valid(self) -> str:
        """The valid values, in words."""
        if self.choices:
            return "one of " + ", ".join(f"{choice:g}" for choice in self.choices)
        if math.isinf(self.max):
            return "any number" if math.isinf(self.min) else f"at least {self.min:g}"
        return f"at most {self.max:g}" if math.isinf(self.min) else f"from {self.min:g} to {self.max:g}"

    def check(self, value: Any, where: str) -> float:
        if getattr(value, "ndim", None) == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < float(str(value)) < 1e308:
            raise InputError(f"{where} = {shown(value)}: give a finite number.")
        number = float(value)
        if not self.min <= number <= self.max or (self.choices and number not in self.choices):
            raise InputError(f"{where} = {number:g} is outside its valid range: it must be {self.valid}.")
        return number


@dataclass(frozen=True, eq=False, repr=False)
class ModelParts:
    """A model's states, parameters and equations. The readers build these, and `Model` wraps them.

    Every expression is expanded down to states, parameters, starts (`P_initial`) and `t`. An entry of an
    indexed name, such as `P[3]`, is a state or parameter of its own; only a definition keeps its dimensions.
    """

    name: str
    source: str  # what messages call it: its file, or its name
    text: str  # the model file; empty for a function that could not be traced
    states: dict[str, Quantity]
    parameters: dict[str, Quantity]
    description: str = ""
    citation: str = ""
    time_unit: str = "day"
    dimensions: Axes = field(default_factory=dict)
    indexed: dict[str, Expr] = field(default_factory=dict)  # entries of `P`, `P_initial`, `mu` and `layer`
    starts: dict[str, Expr] = field(default_factory=dict)  # as `P_initial`, where other inputs give one
    definitions: dict[str, Expr] = field(default_factory=dict)
    tables: dict[str, Lookup] = field(default_factory=dict)
    equations: dict[str, Expr] = field(default_factory=dict)
    noise: dict[str, Expr] = field(default_factory=dict)
    pulses: dict[str, Pulse] = field(default_factory=dict)
    constraints: dict[str, Expr] = field(default_factory=dict)
    regimes: dict[str, Expr] = field(default_factory=dict)
    written: dict[str, dict[str, Any]] = field(default_factory=dict)  # by table, then by name, as typed
    labels: dict[str, Label] = field(default_factory=dict)
    starter: dict[str, Any] = field(default_factory=dict)
    function: Any = None  # a PythonFunction, for a black box or a right-hand side that could not be traced
    note: str = ""  # why it could not, or what else to know of the function
    origin: Any = None  # the function behind a trace
    outputs: tuple[str, ...] = ()  # what a black box returns
    undated: tuple[Calendar, Any] | None = None  # the calendar that its dates are on, and the model before

    @property
    def inputs(self) -> dict[str, Quantity]:
        """The parameters, and the starts as `P_initial`."""
        return self.parameters | {f"{name}_initial": state for name, state in self.states.items()}

    @property
    def meanings(self) -> dict[str, Expr]:
        """What to put in place of the indexed names, definitions and tables in an expression."""
        leaves = {name_table(name): make_leaf(table) for name, table in self.tables.items()}
        return self.indexed | self.definitions | leaves

    @property
    def non_negative(self) -> set[str]:
        """The names that are declared never to fall below zero."""
        return {"t"} | {name for name, item in (self.states | self.inputs).items() if item.min >= 0}

    def list_states(self) -> tuple[str, ...]:
        """The names that are kept by default."""
        return tuple(dict.fromkeys(map(strip_labels, self.states)))

    def write_out(self, name: str) -> Expr:
        """What a name stands for when it is kept."""
        return self.definitions.get(name) or self.indexed.get(name) or symbol(name)

    def list_parameters(self) -> tuple[str, ...]:
        """As they are declared: an indexed one is named once."""
        return tuple(dict.fromkeys(map(strip_labels, self.parameters)))

    def assign_inputs(self, table: str, given: Any) -> dict[str, Part]:
        """A caller's `parameters` or `initial`, with a value for each entry that it sets."""
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{table} = {shown(given)}: give a dict from names to numbers.")
        declared = self.list_parameters() if table == "parameters" else self.list_states()
        entries = {normalise_name(str(written)): value for written, value in (given or {}).items()}
        for name in entries:
            if strip_labels(name) not in declared:
                raise InputError(f"{table}: {self.name} has no {shown(name)}. {suggest(name, declared)}")
        return assign_keys(entries, self.indexed, lambda key: f"{table}.{key}")

    def require_entry(self, name: str, where: str) -> str:
        """For a question about one input or state: the plain name of the entry that this one picks."""
        owner = strip_labels(name)
        picked = select_entries(name, self.indexed, where) if owner in self.indexed else symbol(name)
        if owner in self.dimensions or not (axes := get_axes(picked)):
            return name if owner in self.dimensions else str(picked.value)
        key, table = owner.removesuffix("_initial"), "parameters"
        if key in self.list_states():
            owner, table = f"{key}_initial", "initial"
        raise InputError(
            f"{where} = {shown(name)} has a value for each {' and '.join(axes)}, and this needs one number. "
            f"Pick an entry, as in {shown(list_names(picked)[-1])}. To vary all together, give the study a "
            f'parameter share = 1, set {key} = "share * {owner}" under [{table}], and vary share.'
        )

    def recall_own(self, formula: Expr, names: Collection[str]) -> Expr:
        """In `mu = "2*mu"`, the entries that it sets stand for the model's own values, which may be many."""
        declared = self.inputs
        own = [name for name in names if name in declared and strip_labels(name) in self.indexed]
        return substitute(
            formula, {name: self.starts.get(name) or constant(declared[name].value) for name in own}
        )

    def compute_starts(self, values: Mapping[str, Any], given: Collection[str] = ()) -> dict[str, Any]:
        """The starts that follow from these numbers or arrays, but for those `given`, as `P_initial`."""
        formulas = {name: formula for name, formula in self.starts.items() if name not in given}
        found = {}
        for name, formula in expand(formulas, values, f"{self.source}: states").items():
            state = name.removesuffix("_initial")
            where = f"{self.source}: the start of {state}"
            value = evaluate(Calendar(None, self.time_unit).bind(formula, where), values)
            ends = [self.states[state].check(end(value), where) for end in (np.min, np.max) if np.size(value)]
            found[name] = value if np.ndim(value) else ends[0]
        return found

    def name_starts(self, initial: Any) -> set[str]:
        """The starts that a caller's `initial` sets."""
        return {f"{state}_initial" for state in self.assign_inputs("initial", initial)}

    def values(
        self, parameters: Mapping[str, Any] | None = None, initial: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """Every parameter and start (`P_initial`) of one run: the model's own, but for those given.

        Parameters
        ----------
        parameters, initial : dict, optional
            Values by name, which are checked against their valid ranges. An indexed name takes one value
            for all its entries or a list, and a key such as `"P[3]"` sets one entry.

        Returns
        -------
        dict

        Examples
        --------
        >>> import bloomrisk as br
        >>> br.load_model("chemostat").values({"A": 2})["A"]
        2.0
        """
        values = {}
        for table, given, declared, suffix in [
            ("parameters", parameters, self.parameters, ""),
            ("initial", initial, self.states, "_initial"),
        ]:
            values.update({name + suffix: item.value for name, item in declared.items()})
            for name, part in self.assign_inputs(table, given).items():
                values[name + suffix] = declared[name].check(part.typed, part.where)
        return values | self.compute_starts(values, self.name_starts(initial))

    def check_constraints(self, values: Mapping[str, float]) -> None:
        for text, condition in self.constraints.items():
            if evaluate(condition, values) != 1:
                raise InputError(
                    f"{self.source}: these values break the model's constraint {shown(text)}. "
                    "Change one of the values that it names."
                )

    def __repr__(self) -> str:
        def spell(names: tuple[str, ...]) -> str:
            return ", ".join(name_entry(name, [*get_axes(self.write_out(name))]) for name in names) or "none"

        states, parameters = spell(self.list_states()), spell(self.list_parameters())
        return f"<Model {self.name}: states {states}; parameters {parameters}>"
