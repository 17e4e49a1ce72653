"""How a fit is made: each choice, and afterwards what the run itself found."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

from pymc_maxid.inference.laplace.approximation import Approximation

CUSTOM = "custom model"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Those that are not explained here are the arguments of `fit`, with none left open.

    Draws that PyMC made have no `tune`, `thin`, `target_accept` or `random_seed`.

    Attributes
    ----------
    model, data : str
        The preset's name or `CUSTOM`, and the data's fingerprint.
    draws_left_open, short_chains : bool
        Whether the fit chooses its own length, and whether its default is many short chains.
    initvals, continuous, approximated : list of str
        The variables that were given a start, that a working chain moves in almost every draw,
        and that Laplace's method draws.
    chosen, notes, cautions : list of str
        Sentences on why the margins have their form, on why the method is not the usual one, and
        on what is wrong with the draws.
    left_out : dict
        By station id, the provably wrong values that the fit's data lack.
    approximation
        The check of margins by Laplace's method.
    has_chains, markov_chains : bool
        Whether Laplace's method left anything to draw, and whether that came from Markov chains.
    stacking : dict
        For `Fit.stack_chains`, the ``weights`` and what the chains' verdict had found.
    fitted_units : str
        For `Fit.to_units`, those of the model's variables.
    model_signature : dict
        For `fit_many`, what the model computes at two of the draws.
    """

    model: str
    data: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    n_basis: int | None = None
    margins_first: bool = False
    keep_suspects: bool = True
    sampler: str = ""
    draws: int = 0
    chains: int = 0
    tune: int | None = None
    thin: int | None = None
    target_accept: float | None = None
    random_seed: int | None = None
    draws_left_open: bool = True
    short_chains: bool = False
    initvals: list[str] = field(default_factory=list)
    continuous: list[str] = field(default_factory=list)
    approximated: list[str] = field(default_factory=list)
    chosen: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    approximation: Approximation | None = None
    has_chains: bool = True
    markov_chains: bool = True
    stacking: dict[str, Any] | None = None
    fitted_units: str | None = None
    model_signature: dict[str, list[float]] | None = None
    versions: dict[str, str] = field(default_factory=dict)
    wall_seconds: float | None = None
    chain_seconds: list[float] | None = None

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        check = saved.get("approximation")
        return dataclasses.replace(cls(**saved), approximation=check and Approximation(**check))
