"""What passes between the steps of a run. A step takes a Case, and returns one that knows more."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc._errors import InputError, MinimisationError
from varqc.estimation import Ties, find_ties
from varqc.grids import (
    EARTH_RADIUS,
    PRESSURE,
    Grid,
    Stretch,
    VerticalAxis,
    east_and_north,
    middle_of_region,
    nearest,
    unit_vectors,
)
from varqc.io import Field, Rows, Texts
from varqc.settings import (
    KEYS,
    PLAIN_SHAPES,
    PLAIN_VARQC,
    UNTYPED,
    Choices,
    Settings,
    Shape,
    of_the_field,
)
from varqc.workflow._ground import HEIGHT, Property
from varqc.workflow._supplied import Supplied

_OF_ONE_CORRELATION = ("sigma_b", "sigma_b_field", "length")
_OF_THE_BACKGROUND = (*_OF_ONE_CORRELATION, "shapes")


@dataclasses.dataclass(frozen=True)
class Variable:
    """A quantity to analyse or check: its settings, its background and its observations."""

    name: str
    by_type: dict[str, Choices]
    """The settings for each type of observation, with any estimates once they are made."""
    units: str | None
    axis: VerticalAxis | None
    fields: tuple[Field, ...] = ()
    """One; the two components of a wind; or none, for a table that holds the departures."""
    grid_relative: bool = False
    terrain: Floats | None = None
    """The model's ground in metres, where the background is to be corrected for station height."""
    lapse_rate: float | None = None
    """Beside a terrain, None stands for the hydrostatic correction of pressure."""
    rows: Rows = dataclasses.field(default_factory=Rows.none)
    left_out: Counter[tuple[str, str]] = dataclasses.field(default_factory=Counter)
    """How many of the input's rows are not among ``rows``, by type and status."""
    supplied: Supplied = dataclasses.field(default_factory=Supplied)
    properties: dict[str, Property] = dataclasses.field(default_factory=dict)
    """What the correlation of errors may depend on: ``HEIGHT``, and other fields by name."""
    totals: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The σ_b and the lengths that its shapes come to, if it has any."""
    spread: Floats | None = None
    """σ_b at each node, where a field gives it."""
    untransformed: "Variable | None" = None
    """The variable in its own units, while this one is in those of a transform."""
    analysed: Rows | None = None
    """Its rows as the analysis left them, once ``rows`` have been transformed back or clipped."""
    unused_terrain: str | None = None
    """A field that would correct the background for station height, if the settings asked."""
    trusts_table: bool = True
    """Whether any radiosonde table serves for a σ_o that was left out."""

    @property
    def choices(self) -> Choices:
        return self.by_type[UNTYPED]

    @property
    def grid(self) -> Grid:
        return self.fields[0].grid

    @functools.cached_property
    def resolution(self) -> float | None:
        """The usual distance between neighbouring nodes, in km; None if there is no grid."""
        if not self.fields:
            return None
        points = EARTH_RADIUS * unit_vectors(*(a.ravel() for a in self.grid._nodes()))
        points = points[np.isfinite(points).all(axis=-1)]
        some = points[:: 1 + len(points) // 1000]
        return float(np.median(nearest(points).query(some, 5)[0][:, 1:]))

    @property
    def quantity(self) -> str | None:
        return self.fields[0].quantity if self.fields else None

    @property
    def per_si_unit(self) -> float:
        return self.fields[0].per_si_unit if self.fields else 1.0

    @property
    def is_wind(self) -> bool:
        return len(self.fields) > 1

    @property
    def on_pressure_levels(self) -> bool:
        return self.axis is not None and self.axis.coordinate == PRESSURE

    @property
    def has_several_levels(self) -> bool:
        return self.axis is not None and self.axis.size > 1

    @property
    def shapes(self) -> list[Shape]:
        """Those whose sum is its background error; none if that is a single correlation."""
        return of_the_field(self.choices["shapes"])

    @property
    def seeks_shapes(self) -> bool:
        """Whether the background error is left open, for a quantity on one level."""
        return self._is_open and not self.has_several_levels

    @property
    def seeks_scales(self) -> bool:
        """Whether the background error is left open, for a quantity on several levels."""
        return self._is_open and self.has_several_levels

    @property
    def couples_components(self) -> bool:
        """Whether it is a wind with a shape that ties the error of u to that of v."""
        return self.is_wind and any(shape["kind"] not in PLAIN_SHAPES for shape in self.shapes)

    @property
    def uses_heights(self) -> bool:
        """Whether the stations' heights may matter to its background or its errors."""
        shaped = (self.shapes or self.seeks_shapes) and not self.is_wind
        return self.terrain is not None or bool(shaped or self.choices["height_representativeness"])

    @property
    def seeks_correlation(self) -> bool:
        """Whether the background error is left open, and with it the form of its correlation."""
        return self._is_open and not {"correlation", "smoothness"} & self.choices.given.keys()

    @property
    def seeks_stretch(self) -> bool:
        """Whether the background error is left open, and with it any direction that it follows."""
        return self._is_open and self.choices["stretch"] is None

    @functools.cached_property
    def stretch(self) -> Stretch | None:
        """That of its background error, by default in the middle of a regional grid or the rows."""
        if (given := self.choices["stretch"]) in (None, "none"):
            return None
        if "lat" in given:
            return Stretch(**given)
        rows, index = self.rows, self.taking_part
        if self.fields and (middle := middle_of_region(unit_vectors(*self.grid._nodes()))):
            return Stretch(**given, **middle)
        places = unit_vectors(rows.lat[index], rows.lon[index])
        return Stretch(**given)._placed(places, f"the rows of {self.name}")

    @property
    def estimates_sizes(self) -> bool:
        """Whether both σ_b and the length are left to be estimated."""
        return all(self.choices[name] is None for name in _OF_ONE_CORRELATION)

    @property
    def refines_background(self) -> bool:
        """Whether terrain and FGAT are the default, as they are unless a σ_b or a length is stated.

        Stated shapes take them, as did the run that fitted those.
        """
        return self.estimates_sizes or bool(self.shapes)

    @property
    def _is_open(self) -> bool:
        return self.estimates_sizes and self.choices["shapes"] is None

    @property
    def labels(self) -> list[str]:
        """What the outputs call each component."""
        return [f"{self.name}_u", f"{self.name}_v"] if self.is_wind else [self.name]

    @functools.cached_property
    def taking_part(self) -> Integers:
        """The rows that passed the screening."""
        return self.rows.having("used", "rejected", "passive")

    @functools.cached_property
    def active(self) -> Integers:
        """Those of them that are not passive."""
        return self.rows.having("used", "rejected")

    @functools.cached_property
    def ties(self) -> Ties:
        """The values that many of the active rows share."""
        return find_ties(self.rows.value[self.active, 0], self.rows.departure[self.active, 0])

    @functools.cached_property
    def telling(self) -> Integers:
        """The active rows, less any that only agree with the background on a bound.

        Those are like dry gauges under a dry forecast, and would hide the fate of the others.
        """
        return self.active[self.ties.informative]

    def worded(self, size: float) -> str:
        """A size in the variable's units, for a message."""
        return f"{float(f'{size:.2g}'):g} {self.units or ''}".rstrip()

    def residual(self, index: Integers) -> Floats:
        """How far each of these rows lies above what its neighbours predict."""
        rows = self.rows
        return rows.departure[index] + rows.first_guess[index] - rows.column("expected")[index]

    def usable(self) -> Integers:
        """Before screening, the rows that are in use so far and are not passive."""
        index = self.rows.having("used")
        return index[~self.is_passive(self.rows.type[index])]

    def is_passive(self, types: Texts) -> Flags:
        """Which of these types of observation are only monitored."""
        return np.isin(types, [kind for kind, own in self.by_type.items() if own["passive"]])

    def types(self) -> dict[str, Integers]:
        """The rows that take part, for each type that has any."""
        return self._types

    @functools.cached_property
    def _types(self) -> dict[str, Integers]:
        index = self.taking_part
        kinds = self.rows.type[index]
        present = sorted(set(kinds))
        return {kind: index[kinds == kind] if present[1:] else index for kind in present}

    def setting(self, name: str) -> Floats:
        """A setting at each row, by its type and level; NaN if it has none, or takes no part."""
        values = np.full(len(self.rows), np.nan)
        for kind, index in self.types().items():
            values[index] = self.by_type[kind].at(name, self.level(index))
        return values

    def stated(self, name: str) -> Floats:
        """The same, with NaN where it is only a default."""
        stating = [kind for kind, choices in self.by_type.items() if choices.states(name)]
        return np.where(np.isin(self.rows.type, stating), self.setting(name), np.nan)

    def stated_bias(self) -> Floats:
        """``bias_o`` at each row in the field's own units: zero if it has none, or a transform."""
        is_plain = self.choices["transform"] in (None, "none")
        return is_plain * np.nan_to_num(self.setting("bias_o"))

    def level(self, index: Integers) -> Floats | None:
        return None if self.axis is None else self.rows.level[index]

    def position(self, index: Integers) -> dict[str, Floats]:
        """Where these rows are, in the keywords that a grid takes. An index of −1 gives NaN."""
        columns = {"lat": self.rows.lat, "lon": self.rows.lon}
        if self.axis is not None:
            columns[self.axis.name] = self.rows.level
        return {name: np.where(index >= 0, a[index], np.nan) for name, a in columns.items()}

    def inside(self, index: Integers) -> Integers:
        """Those of these rows that lie on the grid."""
        return index[self.grid.contains(**self.position(index))]

    def north_angle(self, index: Integers) -> Floats:
        """The angle by which the fields of a wind are turned from east and north, at these rows."""
        if not self.grid_relative:
            return np.zeros(index.shape)
        return self.grid.north_angle(lat=self.rows.lat[index], lon=self.rows.lon[index])

    def interpolated(self, state: Mapping[str, Floats], index: Integers) -> Floats:
        """H(state) in float64 on the host, of shape (rows, components); NaN but at ``index``."""
        stencil = self.grid._stencil(**self.position(index))
        parts = [stencil.apply(state[field.name].ravel()) for field in self.fields]
        if self.grid_relative:
            parts = list(east_and_north(parts[0], parts[1], self.north_angle(index)))
        result = np.full(self.rows.value.shape, np.nan)
        result[index] = np.stack(parts, axis=-1)
        return result

    def background_of(self, index: Integers) -> Floats:
        """The same for its own fields, with no correction for height or time."""
        return self.interpolated({field.name: field.values for field in self.fields}, index)

    def at_rows(self, fields: Floats, index: Integers) -> Floats:
        """Fields of shape (..., *grid), interpolated to these rows."""
        stack = fields.shape[: fields.ndim - len(self.grid.shape)]
        return self.grid._stencil(**self.position(index)).apply(fields.reshape(*stack, -1))

    def property_at(self, name: str, index: Integers) -> Floats:
        """A property at these rows. A station with no height of its own stands on the ground."""
        values = self.rows.elevation[index] if name == HEIGHT else np.full(index.shape, np.nan)
        lacking = np.isnan(values) & (index >= 0)
        values[lacking] = self.properties[name].at(
            self.rows.lat[index[lacking]], self.rows.lon[index[lacking]]
        )
        return values

    def above_ground(self, index: Integers) -> Floats:
        """How far these stations stand above the ground, in metres; zero where that is unknown."""
        ground = self.properties[HEIGHT].at(self.rows.lat[index], self.rows.lon[index])
        return np.nan_to_num(self.rows.elevation[index] - ground)

    def opened(self) -> Self:
        """This variable as if no size or length had been given for its background error."""
        given = {k: v for k, v in self.choices.given.items() if k not in _OF_THE_BACKGROUND}
        own = dataclasses.replace(self.choices, given=given)
        return dataclasses.replace(self, by_type=self.by_type | {UNTYPED: own}, spread=None)

    def with_rows(self, rows: Rows) -> Self:
        return dataclasses.replace(self, rows=rows)

    def with_defaults(self, values: Mapping[str, Any], kind: str | None = None) -> Self:
        """This variable with values for settings that were left out, for one type or for all."""
        kinds = self.by_type if kind is None else [kind]
        completed = {one: self.by_type[one].with_defaults(values) for one in kinds}
        return dataclasses.replace(self, by_type=self.by_type | completed)

    def with_estimates(self, found: Mapping[str, Any]) -> Self:
        """The same for an entry of the summary's ``estimated``, with any biases allowed for."""
        variable = self
        for kind, values in found.get("types", {}).items():
            variable = variable.with_defaults(values, kind)
        # The estimate's own uncertainty is not the setting of that name.
        settings = {key: found[key] for key in found if key in KEYS and key != "uncertainty"}
        variable = variable.with_defaults(settings)
        new = np.where(np.isnan(self.setting("bias_o")), variable.setting("bias_o"), 0)
        return variable.with_type_bias(new)

    def with_type_bias(self, bias: Floats) -> Self:
        """This variable with ``bias_o`` for each row, or NaN, added to its bias, if any has one."""
        if not (bias := np.nan_to_num(bias)).any():
            return self
        column = np.full(self.rows.value.shape, np.nan)
        column[self.taking_part] = bias[self.taking_part, None]
        return self.with_rows(self.rows.with_more_bias(column))


class Data(NamedTuple):
    """Some of a variable's values: the row and the component of each, in arrays of one shape."""

    variable: Variable
    rows: Integers
    """−1 for padding."""
    components: Integers

    @classmethod
    def at(cls, variable: Variable, rows: Integers) -> Self:
        """Every component of these rows, in a flat list."""
        count = len(variable.labels)
        return cls(variable, rows.repeat(count), np.tile(np.arange(count), len(rows)))

    def take(self, column: Floats) -> Floats:
        """These data's entries in a column of shape (rows, components); NaN for padding."""
        return np.where(self.rows >= 0, column[self.rows, self.components], np.nan)

    def put(self, column: Floats, values: Any) -> None:
        """Write one value for each datum into a column of shape (rows, components)."""
        real = self.rows >= 0
        column[self.rows[real], self.components[real]] = np.asarray(values)[real]


class View(NamedTuple):
    """How some data see a variable's field f: each as Σ_k weight[k] f(place[k], level[k]).

    Its own data see it at one point, and data in balance with it see a finite difference.
    """

    data: Data
    place: Floats
    """Unit vectors, of shape (points, data, 3)."""
    level: Floats
    weight: Floats
    """Both of shape (points, data)."""


@dataclasses.dataclass(frozen=True)
class Case:
    """One member at one time."""

    settings: Settings
    time: np.datetime64 | None
    labels: dict[str, Any]
    """Its ``analysis_time`` and its ``member``, where the run goes through several."""
    variables: dict[str, Variable]
    warnings: tuple[str, ...] = ()
    balanced: tuple[str, ...] = ()
    """The height, the wind and perhaps the temperature that balance ties together."""
    coupling: float = 1.0
    """The share of the geostrophic wind that goes with that height, as stated or estimated."""
    increments: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """By field, in the grid's shape."""
    errors: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """Likewise the standard deviation of the analysis error, if it was asked for."""
    posed: "Case | None" = None
    """The case as it stood just before its analysis, from which the problem can be built again."""
    record: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Entries for the summary, such as what was estimated and how the solver fared."""
    error: Exception | None = None

    @property
    def supplied(self) -> Supplied:
        return next(iter(self.variables.values())).supplied

    @property
    def adaptive(self) -> bool:
        """Whether it is judged by leave-one-out probabilities, and not by plain VarQC.

        Unless the user says, it is if a statistic was estimated and the method was left open. A
        covariance or a penalty of the user's own closes it.
        """
        if (asked := self.settings.run["adaptive"]) is not None:
            return bool(asked)
        return bool(self.record.get("estimated")) and self._leaves_the_method_open

    @property
    def _leaves_the_method_open(self) -> bool:
        every = (choices for one in self.variables.values() for choices in one.by_type.values())
        chosen = any(choices.states(name) for choices in every for name in PLAIN_VARQC)
        return not chosen and "supplied" not in self.record

    @property
    def leaves_one_out(self) -> bool:
        """The same question, for either command."""
        if self.settings.command == "check":
            return bool(self.settings.run["method"] == "leave-one-out")
        return self.adaptive

    @property
    def may_leave_one_out(self) -> bool:
        """Whether it does, or will once a statistic has been estimated."""
        left_open = self.settings.command == "analyse" and self.settings.run["adaptive"] is None
        return self._leaves_the_method_open if left_open else self.leaves_one_out

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def noted(self, name: str, note: str) -> Self:
        """This case with one more note on a variable, for the summary and the terminal."""
        notes = self.record.get("notes", {})
        told = "; ".join(filter(None, [notes.get(name), note]))
        return self.replace(record=self.record | {"notes": notes | {name: told}})

    def then(self, step: Callable[[Self], Self]) -> Self:
        """This case after a step. A failure is kept as a value, so that it spoils no other case."""
        try:
            return self if self.error else step(self)
        except (InputError, MinimisationError) as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Self:
        """This case with nothing decided, and ``invalid`` for the rows that it had to judge."""
        variables = {}
        for name, variable in self.variables.items():
            rows = variable.rows.with_status("invalid", variable.rows.usable)
            variables[name] = variable.with_rows(rows.replace(columns={}))
        return self.replace(variables=variables, record={"error": str(error)}, error=error)
