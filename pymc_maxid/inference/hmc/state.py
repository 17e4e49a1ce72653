"""The state of a chain of HMC or NUTS, and its form in a checkpoint."""

from typing import NamedTuple

import numpy as np

from pymc_maxid.inference.hmc.metric import Metric
from pymc_maxid.model.graph.variables import Arrays


class FieldCoordinates(NamedTuple):
    """What `Whitening.adapt` takes, and for a log-GP basis the `BasisTransform`'s pin."""

    level: float
    information: np.ndarray
    variance: float
    length_scale: float
    pin: np.ndarray | None = None


class Coordinates(NamedTuple):
    """How each field is whitened, and the metric on the vector that results."""

    fields: dict[str, FieldCoordinates]
    metric: Metric


class ChainState(NamedTuple):
    """All that a chain needs to go on.

    Attributes
    ----------
    position : (size,)
        In the `coordinates`.
    tuned_steps : int
        How often the step size has been tuned since the coordinates changed.
    window : (iteration, size)
        The positions since then, while a window of the warm-up is open.
    """

    iteration: int
    position: np.ndarray
    coordinates: Coordinates
    step_size: float
    tuned_steps: int
    window: np.ndarray

    def packed(self) -> Arrays:
        """The arrays of a checkpoint. Their names are part of its format."""
        arrays = {
            "iteration": np.array(self.iteration),
            "position": self.position,
            "step_size": np.array(self.step_size),
            "since": np.array(self.tuned_steps),
            "window": self.window,
            **self.coordinates.metric._asdict(),
        }
        for name, field in self.coordinates.fields.items():
            arrays[f"whitening:{name}"] = np.array(
                [field.level, field.variance, field.length_scale]
            )
            arrays[f"information:{name}"] = field.information
            if field.pin is not None:
                arrays[f"pin:{name}"] = field.pin
        return arrays

    @classmethod
    def unpacked(cls, arrays: Arrays) -> "ChainState":
        fields = {}
        for name in (key.removeprefix("whitening:") for key in arrays if "whitening:" in key):
            level, variance, length_scale = arrays[f"whitening:{name}"].tolist()
            information, pin = arrays[f"information:{name}"], arrays.get(f"pin:{name}")
            fields[name] = FieldCoordinates(level, information, variance, length_scale, pin)
        position, metric = arrays["position"], Metric(*(arrays[name] for name in Metric._fields))
        return cls(
            int(arrays["iteration"]),
            position,
            Coordinates(fields, metric),
            float(arrays["step_size"]),
            int(arrays["since"]),
            arrays["window"],
        )
