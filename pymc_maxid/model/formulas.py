"""Design matrices from formulas over station and year covariates."""

import ast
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

from pymc_maxid.data.messages import figure, warn

# Beyond this many times its range in the fit, a station covariate is probably a slip.
_FAR = 20
# A design life reaches about 2100, which for a year covariate such as warming is two or three times
# its range in a record. In calendar years it is about a century, or five times a short record.
_FAR_CLIMATE, _FAR_YEARS, _FAR_RECORDS = 4, 125, 6
_FUNCTIONS = ("C", "I", "bs", "center", "cr", "exp", "log", "log10", "poly", "scale")
_BASES = ("bs", "cr", "poly")
_LARGEST_POWER, _MOST_TERMS = 100, 20_000
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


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


def _complete(values: xr.DataArray, what: str) -> xr.DataArray:
    missing = values.isnull().to_numpy()
    if missing.any():
        dim = values.dims[0]
        labels = ", ".join(map(str, values[dim].to_numpy()[missing][:5]))
        raise ValueError(
            f"The covariate {values.name!r} is missing for {missing.sum()} {what} ({labels}). "
            "Fill it in, or leave those out."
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
        frame, _ = self._frame(None, data["year"].to_numpy(), {})
        self._spec = model_matrix(self._formula, frame, context={}, na_action="ignore").model_spec
        self._levels = {n: set(frame[n]) for n in names if frame[n].dtype.kind not in "iuf"}

    def _frame(
        self, sites: xr.Dataset | None, years: Sequence[int] | np.ndarray, given: Mapping[str, Any]
    ) -> tuple[pd.DataFrame, tuple[int, int]]:
        columns = {}
        for name in self.station_covariates:
            if sites is not None and name not in sites.variables:
                raise ValueError(
                    f"The model uses the covariate {name!r}, which these points lack. "
                    f"Give them a column {name!r}."
                )
            values = (self._data if sites is None else sites)[name]
            columns[name] = _complete(values, "place(s)").to_numpy()[None, :]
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
            if not re.search(rf"\bC\( *`?{re.escape(name)}", self._formula):  # a category's label
                frame[name] = frame[name].astype(float)  # powers of integers overflow in silence
        return frame, arrays[0].shape

    def columns(
        self,
        sites: xr.Dataset | None,
        years: Sequence[int] | np.ndarray,
        given: Mapping[str, Any] | None = None,
    ) -> dict[str, np.ndarray]:
        """Each column but the intercept, as (year or 1, site or 1); at the stations for None.

        `given` holds values of year covariates, in place of the data's.
        """
        frame, shape = self._frame(sites, years, given or {})
        for name in frame.columns:
            _check_range(self._data[name], frame[name].to_numpy())
        for name, levels in self._levels.items():
            if unseen := set(frame[name]) - levels:
                raise ValueError(f"The fit has not seen {name} = {sorted(unseen)}.")
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(frame, context={})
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
            column = column[:1] if (column == column[:1]).all() else column
            columns[name] = column[:, :1] if (column == column[:, :1]).all() else column
        return columns
