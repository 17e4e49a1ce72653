"""Telling models apart by what they compute.

A probe is a value of every free variable, on its own scale. A signature holds each variable's
log-density, and each potential and deterministic, at some probes. The probes are kept with a run,
so a model is the same if it gives the same numbers there, however its graph is written and
whichever version of PyMC evaluates it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob import conditional_logp
from pytensor.graph import ancestors

from pymc_maxid.inference.density.starts import Start
from pymc_maxid.model.graph.variables import Arrays, Variables

type Signature = dict[str, list[float]]

# Above the kernels' own error and the differences between processors.
_TOLERANCE = 1e-7
# Distances from the start, on a variable's unconstrained scale, tried in turn.
_NUDGES = (0.1, 1e-3, 1e-5)
# A bound or a kink shows only beyond it, so terms of scalars are also followed along a line of
# steps from 0.001 to 30 each way, in units of one and of the scalar's own size. The recorded
# signatures depend on these steps, which therefore must never change.
_SWEEP = np.outer([-1.0, 1.0], np.geomspace(1e-3, 30.0, 100)).ravel()


def _summary(values: np.ndarray) -> list[float]:
    """How many values are finite, and a sum of those which also changes with their order."""
    flat = np.ravel(values).astype(float)
    finite = np.isfinite(flat)
    # Without asinh, one huge value would hide changes in all the others.
    weighted = np.arcsinh(flat[finite]) * (2.0 + np.sin(np.flatnonzero(finite)))
    return [int(finite.sum()), float(weighted.sum())]


def _value(function: Callable[..., Arrays], probe: Arrays, name: str) -> Any:
    try:
        return function(probe)[name]
    except (ArithmeticError, ValueError, AssertionError):  # far outside the support
        return np.nan


class ModelIdentity:
    """Evaluates a model at probes, without compiling its graph."""

    def __init__(self, model: pm.Model) -> None:
        self.model, self._variables = model, Variables(model)
        values = self._variables.inputs | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        densities = conditional_logp(values)
        self._terms = {rv.name: densities[value] for rv, value in values.items()}
        self._terms |= {potential.name: potential for potential in model.potentials}
        self._densities = self._variables.function(self._terms)
        self.deterministics = self._variables.function({d.name: d for d in model.deterministics})

    def impossible(self, probe: Mapping[str, Any]) -> list[str]:
        """The variables and potentials that give this probe no probability."""
        return [
            name for name, logp in self._densities(probe).items() if not np.isfinite(logp).all()
        ]

    def probes(self, initvals: Mapping[str, Any]) -> list[Arrays]:
        """Two points near the sampler's start, but off its round numbers.

        A slope of exactly zero, for example, would hide its covariate.
        """
        variables, rng = self._variables, np.random.default_rng(0)
        start = variables.complete(Start(self.model, initvals).values)
        probes = [start, start]
        for rv in self.model.free_RVs:
            name = self.model.rvs_to_values[rv].name
            for which, probe in enumerate(probes if rv.dtype.startswith("float") else []):
                point = variables.to_point(probe)
                noise = rng.standard_normal(point[name].shape)
                for size in _NUDGES:
                    moved = (point[name] + size * noise).astype(rv.dtype)
                    nudged = probe | {rv.name: variables.from_point(point | {name: moved})[rv.name]}
                    if not self.impossible(nudged):
                        probes[which] = nudged
                        break
        return probes

    def _sweeps(self, probe: Arrays) -> Iterator[tuple[str, np.ndarray]]:
        """Each potential and each scalar's prior, as the scalars in it move one at a time."""
        inputs = self._variables.inputs
        scalars = [rv for rv in inputs if not rv.ndim and rv.dtype.startswith("float")]
        for term in (*scalars, *self.model.potentials):
            graph = self._terms[term.name]
            function = self._variables.function({term.name: graph.sum()})
            within = set(ancestors([graph], blockers=inputs))
            for rv in sorted(scalars, key=lambda rv: rv.name):
                if rv in within or inputs[rv] in within:
                    line = probe[rv.name] + _SWEEP * (1.0 + abs(probe[rv.name]))
                    moved = (probe | {rv.name: x} for x in line.astype(rv.dtype))
                    yield term.name, np.array([_value(function, at, term.name) for at in moved])

    def signature(self, probes: Sequence[Arrays]) -> Signature:
        """A few numbers for each variable, potential and deterministic, by its name."""
        signature: Signature = {}
        for probe in probes:
            for name, values in (self._densities(probe) | self.deterministics(probe)).items():
                signature.setdefault(name, []).extend(_summary(values))
        for name, values in self._sweeps(probes[0]):
            signature[name].extend(_summary(values))
        return signature

    def misfits(self, probe: Arrays) -> list[str]:
        """The free variables that the model and a probe do not share, or not in one shape."""
        own = self._variables.complete({})
        shared = {n for n in own if n in probe and own[n].shape == probe[n].shape}
        return sorted({*own, *probe} - shared)

    def differences(self, probes: Sequence[Arrays], recorded: Signature) -> list[str]:
        """Names of what this model computes otherwise than the one that was `recorded`."""
        if misfits := self.misfits(probes[0]):
            return misfits
        own = self.signature(probes)
        return [
            name
            for name in own | recorded
            if len(own.get(name, ())) != len(recorded.get(name, ()))
            or not np.allclose(own[name], recorded[name], rtol=_TOLERANCE, atol=_TOLERANCE)
        ]
