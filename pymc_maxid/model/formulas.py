"""Design matrices from formulas over station and year covariates."""

import ast
import keyword
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from formulaic import Formula, model_matrix
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.utils.code import sanitize_variable_names

from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import figure, warn
from pymc_maxid.geo.interpolation import Draw, Interpolation, station_at

# Beyond this many times its range in the fit, a station covariate is probably a slip.
_FAR = 20
# A design life reaches about 2100, which for a year covariate such as warming is two or three times
# its range in a record. In calendar years it is about a century, or five times a short record.
_FAR_CLIMATE, _FAR_YEARS, _FAR_RECORDS = 4, 125, 6
# `Design` fills the gaps of a column before its formula is evaluated.
_OUR_FUNCTIONS = {"asinh": np.arcsinh, "filled": lambda column: column}
_OF_FORMULAIC = ("C", "I", "bs", "center", "cr", "exp", "log", "log10", "poly", "scale")
_FUNCTIONS = sorted((*_OF_FORMULAIC, *_OUR_FUNCTIONS))
_BASES = ("bs", "cr", "poly")
_LARGEST_POWER, _MOST_TERMS = 100, 20_000
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)

type Years = Sequence[int] | np.ndarray


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def has_terms(formula: str | None) -> bool:
    """False for None, and for "1", which is the intercept alone."""
    return formula is not None and str(formula).strip(" ~") != "1"


def _with_powers(formula: str) -> str:
    """A formula with ** for each ^ that is not in quotes. Python would take it for XOR."""
    return re.sub(r"""(`.*?`|".*?"|'.*?')|\^""", lambda found: found[1] or "**", formula)


def _n_terms(node: Any) -> float:
    """A bound on the number of terms that a parsed formula expands to."""
    sizes = [_n_terms(argument) for argument in getattr(node, "args", ())]
    symbol = node.operator.symbol if sizes else ""
    if symbol == "**":
        power = getattr(node.args[1], "token", "")
        return max(sizes[0], 2) ** min(int(power), 20) if power.isdecimal() else math.inf
    return sum(sizes) if symbol in ("+", "-") else math.prod(size + 1 for size in sizes)


def _is_small(node: ast.expr) -> bool:
    """Whether an expression of numbers is surely small. Their product bounds their sum too."""
    numbers = [getattr(part, "value", None) for part in ast.walk(node)]
    bound = math.prod(max(abs(n), 2) for n in numbers if isinstance(n, int | float))
    grows = any(isinstance(part, ast.Pow | ast.Invert) for part in ast.walk(node))
    return bound <= _LARGEST_POWER and not grows


def _is_quick(node: ast.AST) -> bool:
    """Whether a step of a term surely ends. Python's whole numbers and texts have no limit."""
    if isinstance(node, ast.Call):
        sizes = [word.value for word in node.keywords if word.arg in ("df", "degree")]
        return all(map(_is_small, sizes + node.args[1:3] * (ast.unparse(node.func) in _BASES)))
    if not isinstance(node, ast.BinOp):
        return True
    if isinstance(node.op, ast.Pow) and not _names(node.right):
        nested = any(isinstance(part, ast.Pow) for part in ast.walk(node.left))
        return _is_small(node.right) and bool(_names(node.left) or not nested)
    texts = (isinstance(getattr(side, "value", 0), str) for side in (node.left, node.right))
    return not (isinstance(node.op, ast.LShift) or any(texts))


def _names(tree: ast.AST) -> set[str]:
    calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in calls}


def _variables(formula: str) -> list[str]:
    """The covariates a formula names.

    Formulas are saved in fits and evaluated on loading, so only arithmetic and a few
    functions are let through.
    """
    if "~" in formula.strip().removeprefix("~") or "|" in formula:
        raise ValueError(f"Give only the right-hand side of a formula, not {formula!r}.")
    names: set[str] = set()
    try:
        if _n_terms(DefaultFormulaParser().get_ast(formula)) > _MOST_TERMS:
            raise ValueError(f"The formula {formula!r} has too many interactions. Use fewer.")
        factors = [factor for term in Formula(formula) for factor in term.factors]
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} cannot be read: {error}") from error
    for factor in factors:
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            quoted: dict[str, str] = {}
            tree = ast.parse(sanitize_variable_names(factor.expr, {}, quoted), mode="eval")
            calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
            plain = all(isinstance(node, _SYNTAX) for node in ast.walk(tree))
            if not plain or any(getattr(call, "id", None) not in _FUNCTIONS for call in calls):
                raise ValueError(
                    f"{factor.expr!r} is not allowed in a formula. Use arithmetic and "
                    f"{', '.join(_FUNCTIONS)}, or add the quantity to the data as a column."
                )
            if not all(map(_is_quick, ast.walk(tree))):
                raise ValueError(
                    f"{factor.expr!r} is too large for a formula. Write each exponent, degree and "
                    f"df as a number up to {_LARGEST_POWER}, or add a column to the data."
                )
            names.update(quoted.get(name, name) for name in _names(tree))
    return sorted(names)


def _complete(values: xr.DataArray, what: str, cure: str = "") -> xr.DataArray:
    missing = values.isnull().to_numpy()
    if missing.any():
        dim = values.dims[0]
        labels = ", ".join(map(str, values[dim].to_numpy()[missing][:5]))
        raise ValueError(
            f"The covariate {values.name!r} is missing for {missing.sum()} {what} ({labels}). "
            f"Fill it in, or leave those out.{cure}"
        )
    return values


def _span(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{float(end):.7g}" for end in (values.min(), values.max())))


def _check_range(covariate: xr.DataArray, asked: np.ndarray) -> None:
    """Name a covariate that is asked for far from its values in the fit, and say how far."""
    name, fitted = covariate.name, covariate.to_numpy()
    if fitted.dtype.kind not in "iuf" or asked.dtype.kind not in "iuf" or not asked.size:
        return
    low, high = float(np.nanmin(fitted)), float(np.nanmax(fitted))
    beyond, width = max(low - asked.min(), asked.max() - high), high - low
    reach = (_FAR_CLIMATE if covariate.dims == ("year",) else _FAR) * width
    found = f"The covariate {name!r} is {_span(asked)} here, but was {_span(covariate)} in the fit"
    # In a unit that is too large, such as km for metres, the values huddle near zero instead.
    shrunk = asked.min() > 0 and np.ptp(asked) > 0 and asked.max() < min(low, high / 200)
    if name == "year":
        if beyond > min(_FAR_YEARS, _FAR_RECORDS * (width + 1)):
            warn(
                f"{found}. That is {figure(beyond)} years beyond the data, "
                f"{beyond / (width + 1):.1f} times the length of the record, so the results are a "
                "wild extrapolation of its trend. Check the year."
            )
    elif width > 0 and beyond > reach:
        warn(
            f"{found}. That is {figure(beyond)} beyond the data, {beyond / width:,.1f} times their "
            "range, so the results are a wild extrapolation. Check its units."
        )
    elif shrunk:
        warn(f"{found}, so the results are a wild extrapolation. Check its units.")


class Design:
    """The columns of a formula, with splines and categories fixed by the training data."""

    def __init__(self, formula: str, data: xr.Dataset) -> None:
        self._data, self._formula = data, _with_powers(formula)
        names = _variables(self._formula)
        known = [str(n) for n, v in data.variables.items() if v.dims in (("station",), ("year",))]
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"The formula {formula!r} names {unknown}, which the data lack. "
                f"The station and year covariates are {known}."
            )
        if not names:
            raise ValueError(f"The formula {formula!r} names no covariate.")
        self.station_covariates = [name for name in names if data[name].dims == ("station",)]
        self.year_covariates = [name for name in names if data[name].dims == ("year",)]
        self._interpolations: dict[str, Interpolation] = {}
        frame, _ = self._frame(self._of_places(None, {}), data["year"].to_numpy(), {})
        matrix = model_matrix(self._formula, frame, context=_OUR_FUNCTIONS, na_action="ignore")
        self._spec = matrix.model_spec
        self._levels = {n: set(frame[n]) for n in names if frame[n].dtype.kind not in "iuf"}

    def _is_within(self, function: str, name: str) -> bool:
        return bool(re.search(rf"\b{function}\( *`?{re.escape(name)}(?!\w)", self._formula))

    def _needs_whole_numbers(self, name: str) -> bool:
        """Whether a covariate labels categories, or its bits are tested."""
        factors = (factor.expr for term in Formula(self._formula) for factor in term.factors)
        bitwise = (f"{{{factor}}}" for factor in factors if "&" in factor)
        return self._is_within("C", name) or any(name in _variables(x) for x in bitwise)

    def _is_quantity(self, name: str) -> bool:
        return self._data[name].dtype.kind in "iuf" and not self._is_within("C", name)

    def _interpolation(self, name: str) -> Interpolation:
        if name not in self._interpolations:
            values = self._data[name].to_numpy().astype(float)
            self._interpolations[name] = Interpolation(positions(self._data), values)
        return self._interpolations[name]

    def interpolated(self, sites: xr.Dataset | None) -> list[str]:
        """The smooth station covariates that any of these sites lack."""
        return [
            name
            for name in self.station_covariates
            if sites is not None and (name not in sites.variables or sites[name].isnull().any())
            if self._is_quantity(name) and self._interpolation(name).is_smooth
        ]

    def completed(self, name: str, sites: xr.Dataset) -> Draw:
        """Draws (site,) of an `interpolated` covariate, which keep the values that sites have."""
        values = np.full(sites.sizes["site"], np.nan)
        if name in sites.variables:
            known = sites[name].notnull().to_numpy()
            try:
                values[known] = sites[name].to_numpy()[known]
            except ValueError as error:
                raise ValueError(
                    f"The points' column {name!r} must hold numbers: {error}."
                ) from None
        gaps = np.isnan(values)
        between = self._interpolation(name).at(positions(sites)[gaps])

        def draw(rng: np.random.Generator | None) -> np.ndarray:
            values[gaps] = between(rng)
            return values.copy()

        return draw

    def _at_stations(self, name: str) -> np.ndarray:
        if not self._is_quantity(name):
            return _complete(self._data[name], "place(s)").to_numpy()
        if self._is_within("filled", name):
            return self._interpolation(name).filled
        cure = f" Or write filled({quoted(name)}) in the formula, to interpolate the gaps."
        return _complete(self._data[name], "place(s)", cure).to_numpy()

    def _at_sites(self, name: str, sites: xr.Dataset) -> np.ndarray:
        """A covariate that is not `interpolated`."""
        why = " At the stations it is not smooth enough to be interpolated."
        why = why if self._is_quantity(name) else ""
        if name not in sites.variables:
            raise ValueError(
                f"The model uses the covariate {name!r}, which these points lack. "
                f"Give them a column {name!r}.{why}"
            )
        values = sites[name]
        if why and self._is_within("filled", name) and values.isnull().any():
            # A station that is asked for as a point keeps the value that it was fitted with.
            station = station_at(positions(self._data), positions(sites))
            values = values.fillna(np.where(station < 0, np.nan, self._at_stations(name)[station]))
        return _complete(values, "place(s)", why).to_numpy()

    def _of_places(
        self, sites: xr.Dataset | None, drawn: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        if sites is None:
            return {name: self._at_stations(name) for name in self.station_covariates}
        return {
            name: drawn[name] if name in drawn else self._at_sites(name, sites)
            for name in self.station_covariates
        }

    def _frame(
        self, of_places: Mapping[str, np.ndarray], years: Years, given: Mapping[str, Any]
    ) -> tuple[pd.DataFrame, tuple[int, ...]]:
        """The covariates as a table, and the shape (..., year or 1, site or 1) of its rows."""
        columns = {name: values[..., None, :] for name, values in of_places.items()}
        for name in self.year_covariates:
            if name in given or name == "year":
                column = np.broadcast_to(given.get(name, years), len(years))
            else:
                by_year = self._data[name].reindex(year=years)
                what = f"year(s); pass covariates={{{name!r}: X}} (--covariate {name}=X) for them"
                column = _complete(by_year, what).to_numpy()
            columns[name] = column[:, None]
        arrays = np.broadcast_arrays(*columns.values())
        frame = pd.DataFrame({n: a.ravel() for n, a in zip(columns, arrays, strict=True)})
        for name in frame.select_dtypes("integer") if "**" in self._formula else ():
            if not self._needs_whole_numbers(name):
                frame[name] = frame[name].astype(float)  # powers of integers overflow in silence
        return frame, arrays[0].shape

    def columns(
        self, sites: xr.Dataset | None, years: Years, given: Mapping[str, Any] | None = None
    ) -> dict[str, np.ndarray]:
        """Each column but the intercept, as (year or 1, site or 1); at the stations for None.

        `given` holds values of year covariates, in place of the data's. An `interpolated` covariate
        has its median.
        """
        medians = {
            n: self.completed(n, sites)(None) for n in self.interpolated(sites) if sites is not None
        }
        frame, shape = self._frame(self._of_places(sites, medians), years, given or {})
        for name in frame.columns:
            asked = frame[name].to_numpy()
            if sites is not None and name in self.station_covariates and name in sites.variables:
                asked = sites[name].dropna("site").to_numpy()  # interpolated ones would hide a slip
            _check_range(self._data[name], asked)
        return self._evaluated(frame, shape)

    def drawn_columns(
        self,
        sites: xr.Dataset,
        years: Years,
        given: Mapping[str, Any],
        drawn: Mapping[str, np.ndarray],
    ) -> dict[str, np.ndarray]:
        """`columns` after an axis of draws, given the `interpolated` covariates as (draw, site)."""
        return self._evaluated(*self._frame(self._of_places(sites, drawn), years, given))

    def _evaluated(self, frame: pd.DataFrame, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        for name, levels in self._levels.items():
            if unseen := set(frame[name]) - levels:
                raise ValueError(f"The fit has not seen {name} = {sorted(unseen)}.")
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(frame, context=_OUR_FUNCTIONS)
        except FormulaicError as error:
            if "extend beyond" not in str(error):
                raise ValueError(f"{self._formula!r} cannot be evaluated here: {error}") from error
            spans = (f"{n} from {_span(self._data[n])}" for n in frame if n not in self._levels)
            raise ValueError(
                f"The spline in {self._formula!r} ends where the data do ({', '.join(spans)}). Ask "
                "within that range, or fit a straight line or cr(...), which go on beyond it."
            ) from error
        columns = {}
        for name in matrix.columns.drop("Intercept", errors="ignore"):
            column = matrix[name].to_numpy(float).reshape(shape)
            if not np.isfinite(column).all():
                raise ValueError(f"The term {name!r} is not finite everywhere. Check its values.")
            for first in (np.s_[..., :1, :], np.s_[..., :1]):
                column = column[first] if (column == column[first]).all() else column
            columns[name] = column
        return columns
