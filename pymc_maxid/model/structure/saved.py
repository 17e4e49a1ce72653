"""All that a saved fit knows of its model."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.structure.expressions import Basis, Expression, Named, from_json


@dataclass(frozen=True)
class Structure:
    """How the likelihood's parameters follow from the draws.

    Attributes
    ----------
    family : str
        A key of `families.FAMILIES`.
    observed : str
        The name of the likelihood's variable.
    parameters : dict
        An expression for each of the family's parameters.
    settings : dict
        The family's fixed numbers, such as a copula's smoothness.
    why_not_gev : str
        Empty if the maxima have the margins GEV(mu, sigma, xi), and new years can be simulated.
    point_mass : bool
        Whether the prior lets theta be exactly 0, and lets it be more.
    """

    family: str
    observed: str
    parameters: dict[str, Expression]
    settings: dict[str, float] = field(default_factory=dict)
    why_not_gev: str = ""
    point_mass: bool = False

    @property
    def basis(self) -> Basis | None:
        basis = self.parameters.get("basis")
        return basis if isinstance(basis, Basis) else None

    def expressions(self) -> Iterator[Expression]:
        """Every expression, with all those within."""
        return (part for whole in self.parameters.values() for part in whole.walk())

    @property
    def variables(self) -> set[str]:
        """The names of the posterior's variables that the expressions read."""
        return {getattr(e, "name", "") for e in self.expressions() if not isinstance(e, Named)}

    def tied_to(self, axis: str, parameters: Collection[str] = MARGINS) -> list[str]:
        """The user's names for what ties these parameters to the data's stations or years."""
        names = (
            name or parameter
            for parameter, whole in self.parameters.items()
            if parameter in parameters
            for name in whole.tied_to(axis)
        )
        return list(dict.fromkeys(names))

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"parameters": {n: e.to_json() for n, e in self.parameters.items()}}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Structure":
        parameters = {name: from_json(part) for name, part in saved["parameters"].items()}
        return replace(cls(**saved), parameters=parameters)
