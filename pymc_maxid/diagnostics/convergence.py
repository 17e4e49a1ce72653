"""The verdict on a fit: whether its draws can be trusted, and what its data say against it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.messages import figure
from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.diagnostics.levels import LevelCheck
from pymc_maxid.diagnostics.narrowness import Narrowness
from pymc_maxid.inference.laplace.approximation import Approximation
from pymc_maxid.kernels.monte_carlo import MAX_ERROR
from pymc_maxid.model.structure.status import (
    SEVERAL_MODES,
    UNTRUSTED,
    ConvergenceWarning,
    status_of,
)

MAX_R_HAT = 1.05
MIN_ESS = 200
_TABLES = ("parameters", "levels")


class LevelWarning(ConvergenceWarning):
    """A fit's return levels, or its joint risks, disagree with its own data."""


@dataclass(frozen=True, repr=False)
class Convergence:
    """Whether a fit's chains can be trusted. Print it for the full account.

    Attributes
    ----------
    parameters : pandas.DataFrame
        Mean, sd, 95% HPD interval, R-hat and ESS of each scalar parameter, and ``mcse``, the
        mean's Monte Carlo error, which counts the disagreement between chains.
    levels : pandas.DataFrame
        The same for each station's 100-year level (in the last year, if it changes).
    divergences : int
    problems : list of str
        The checks that failed, in plain words.
    advice : list of str
        What they mean, and what to do.
    level_check : LevelCheck or None
        The 100-year level beside the data's own. Converged chains can still give a wrong level.
    shortfall : float
        How many times as many draws would pass every check; inf if more would not help.
    relative_error : float
        The Monte Carlo error of the 100-year level, in posterior sd, that 99% of the stations stay
        within; inf if the chains cannot tell.
    only_modes : bool
        Whether the chains sit in separate modes, and nothing else is wrong with them.
    cautions : list of str
        Doubts about the draws that R-hat and ESS cannot show.
    alarms : list of Alarm
        What the data show and the model lacks, each with a ``kind`` and a ``text``.
    approximation : Approximation or None
        For Laplace's method, its check of itself. That takes the place of R-hat and ESS, which
        are NaN, and `converged` says whether it passed.
    notes : list of str
        How the fit was made, where that is not the usual way.
    narrowness : Narrowness or None
        For a joint fit, how many times as wide shared years allow the intervals to be:
        ``at_station`` and ``for_network``.
    subjects : dict
        What the alarms are about, by their kind: the station ids of "suspects" and "misfit", and
        the columns of "covariate". Each maps to a few words on it.
    units : dict
        Of the `parameters`, as they were fitted. `parameter_table` shows them.
    """

    parameters: pd.DataFrame
    levels: pd.DataFrame
    divergences: int
    problems: list[str]
    advice: list[str]
    level_check: LevelCheck | None = None
    level_advice: str = ""
    shortfall: float = np.inf
    relative_error: float = np.inf
    only_modes: bool = False
    cautions: list[str] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    approximation: Approximation | None = None
    notes: list[str] = field(default_factory=list)
    narrowness: Narrowness | None = None
    subjects: dict[str, dict[str, str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {name: getattr(self, name).to_dict("tight") for name in _TABLES}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Convergence":
        typed = {
            name: pd.DataFrame.from_dict(saved[name], "tight").astype(float) for name in _TABLES
        }
        check, method, widths = (saved[n] for n in ("level_check", "approximation", "narrowness"))
        bands: Any = check and {n: tuple(x) if isinstance(x, list) else x for n, x in check.items()}
        return replace(
            cls(**saved | typed),
            level_check=check and LevelCheck(**bands),
            alarms=[Alarm(*alarm) for alarm in saved["alarms"]],
            approximation=method and Approximation(**method),
            narrowness=widths and Narrowness(*widths),
        )

    @property
    def parameter_table(self) -> pd.DataFrame:
        """`parameters` with their ``units``: "none" for a pure number, and empty if unknown."""
        return self.parameters.assign(units=[self.units.get(x, "") for x in self.parameters.index])

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def levels_agree(self) -> bool:
        """False if the check of the levels against the data has failed."""
        return self.level_check is None or self.level_check.agrees

    @property
    def stable(self) -> bool:
        """Whether `relative_error` is at most 0.3, so that another run gives much the same."""
        return self.relative_error <= MAX_ERROR

    @property
    def status(self) -> str:
        """One of "converged", "approximate", "several modes" and "not to be trusted".

        "approximate" is Laplace's method with its check passed. Several modes have `stable` levels.
        """
        return status_of(self.converged, self.only_modes and self.stable, bool(self.approximation))

    @property
    def marks(self) -> dict[str, Any]:
        """The attributes that each result gets."""
        marks = {
            "converged": int(self.converged),
            "stable": int(self.stable),
            "status": self.status,
        }
        marks |= {"approximate": 1} if self.approximation else {}
        widths = self.narrowness
        return marks | ({"too_narrow": widths.in_brief} if widths and widths.is_notable else {})

    @property
    def headline(self) -> str:
        """The first line of the `verdict`."""
        problems = " ".join(self.problems)
        if self.approximation and self.converged:
            but = ", but the data raise doubts" if self.alarms or not self.levels_agree else ""
            return f"Laplace's approximation passed its check{but}. {self.approximation}"
        if self.approximation:
            return f"LAPLACE'S APPROXIMATION IS POOR here, and not to be trusted. {problems}"
        if self.status == SEVERAL_MODES:
            return f"SEVERAL MODES: not converged, but the 100-year levels are stable. {problems}"
        if self.status == UNTRUSTED:
            return f"NOT CONVERGED, and not to be trusted. {problems}"
        if self.levels_agree:
            but = " But the data raise doubts." if self.alarms else ""
            return f"Converged: R-hat <= {MAX_R_HAT} and bulk ESS >= {MIN_ESS} throughout.{but}"
        return "The chains converged, but that does not make the levels right."

    @property
    def verdict(self) -> str:
        """The outcome and any advice, as a few lines of text."""
        lines = [self.headline, *self.advice, *self.cautions, self.level_advice]
        lines += [*(alarm.text for alarm in self.alarms), *self.notes]
        return "\n".join(filter(None, lines))

    def draws_to_pass(self, draws: int, limit: int) -> int:
        """How many draws to try next, up to `limit`; `draws` if more are not wanted."""
        # An ESS from short chains is uncertain by half, either way.
        if self.converged or draws * self.shortfall > 2.0 * limit:
            return draws
        return min(100 * int(np.ceil(draws * max(1.25 * self.shortfall, 1.5) / 100)), limit)

    def __repr__(self) -> str:
        if self.approximation:
            table = self.parameter_table.dropna(axis=1, how="all")
            return f"{table.to_string(float_format=figure)}\n{self.verdict}"
        r_hat, ess = (self.levels[name].dropna() for name in ("r_hat", "ess_bulk"))
        digits = {
            "r_hat": "{:.3f}".format,
            "ess_bulk": "{:.0f}".format,
            "ess_tail": "{:.0f}".format,
            "mcse": lambda x: figure(x, 2),
        }
        return (
            f"{self.parameter_table.to_string(formatters=digits, float_format=figure)}\n"
            f"100-year levels: R-hat median {r_hat.median():.3f}, worst {r_hat.max():.3f}; "
            f"bulk ESS median {ess.median():.0f}, least {ess.min():.0f}. "
            f"Divergences: {self.divergences}.\n{self.verdict}"
        )
