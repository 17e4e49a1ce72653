"""Scores side by side."""

from collections.abc import Mapping

import pandas as pd

from pymc_maxid.scoring.score import Score, standard_error


def ranking(scores: Mapping[str, Score]) -> pd.DataFrame:
    """A table of scores of one kind on the same values, best first."""
    kind = next(iter(scores.values())).kind
    order = sorted(scores, key=lambda name: scores[name].total, reverse=kind != "crps")
    best = scores[order[0]]
    rows = [
        {
            "score": score.total,
            "se": score.se,
            "difference": score.total - best.total,
            "difference_se": standard_error(score.pointwise - best.pointwise),
            "mcse": score.mcse,
            "converged": score.converged,
            "status": score.status,
        }
        | ({} if score.rise is None else {"rise": score.rise})
        for score in map(scores.__getitem__, order)
    ]
    table = pd.DataFrame(rows, pd.Index(order, name="model"))
    table.attrs["kind"] = kind
    return table
