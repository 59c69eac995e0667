"""The hyperparameters of the ExDF and GausDF hierarchies."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from xexdf.errors import InputError

PAPER_SHAPE_SCALE = 0.05


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors for ``model="exdf"`` and ``"gausdf"``.

    The defaults are those of ``"exdf"``, and do not depend on the unit of the data. ``"gausdf"`` uses
    ``Priors.paper(centred=True, d_mean=3, d_variance=1)`` by default.

    Parameters
    ----------
    centred
        Shift `c` and `d` so that each source's network-wide level (the log mean excess, or for ``"gausdf"`` the
        mean log value) falls on `d_mean`. `alpha` and `beta` then link the shifted coefficients, whatever the unit.
    d_mean, d_variance
        The normal prior of each background spline coefficient.
    shape_y_location, shape_y_scale, shape_x_location, shape_x_scale
        Laplace priors, truncated to (-0.5, 0.5), of the stations' (y) and the background's (x) GPD shape. A
        scale of None is the paper's 0.05 divided by how many series exceed on an average day of exceedance: stations
        that see the same episode are not separate evidence about the tail.
    precision_alpha, precision_beta, precision_c
        Shape and rate of the gamma priors of 1 / variance. The defaults hold the variances of `beta` and `c` near
        0.05: left free, they make the scale wild in weeks without an exceedance.
    precision_y, precision_x
        The same for the residuals of the log values, in ``"gausdf"``.
    occurrence_mean, occurrence_variance
        Normal priors of the logistic coefficients: intercept, day before, same day, day after. One number serves
        all four.
    occurrence_curve_variance
        The variance of each spline coefficient of the curve that a region's stations share in their logit. The
        published model has none, which is 0.

    Examples
    --------
    >>> import xexdf
    >>> xexdf.Priors(shape_y_scale=0.2).shape_y_scale
    0.2
    >>> xexdf.Priors.paper(d_variance=5).precision_c
    (2.0, 1.0)
    """

    centred: bool = True
    d_mean: float = 0.0
    d_variance: float = 0.25
    shape_y_location: float = 0.0
    shape_y_scale: float | None = None
    shape_x_location: float = 0.0
    shape_x_scale: float | None = None
    precision_alpha: tuple[float, float] = (2.0, 0.1)
    precision_beta: tuple[float, float] = (1000.0, 50.0)
    precision_c: tuple[float, float] = (1000.0, 50.0)
    precision_y: tuple[float, float] = (2.0, 1.0)
    precision_x: tuple[float, float] = (2.0, 1.0)
    occurrence_mean: float | tuple[float, float, float, float] = 0.0
    occurrence_variance: float | tuple[float, float, float, float] = (9.0, 1.0, 4.0, 1.0)
    occurrence_curve_variance: float = 9.0

    def __post_init__(self) -> None:
        if not isinstance(self.centred, bool | np.bool_):
            raise InputError(f"Priors: centred must be True or False, not {self.centred!r}.")
        object.__setattr__(self, "centred", bool(self.centred))
        for field in dataclasses.fields(self)[1:]:
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))

    @classmethod
    def paper(cls, **changes: Any) -> Priors:
        """The published values, with d ~ N(0, 10 I). Keywords change single values."""
        published: dict[str, Any] = {"centred": False, "d_variance": 10.0, "occurrence_variance": 1.0}
        published |= dict.fromkeys(["precision_alpha", "precision_beta", "precision_c"], (2.0, 1.0))
        published |= dict.fromkeys(["shape_y_scale", "shape_x_scale"], PAPER_SHAPE_SCALE)
        published["occurrence_curve_variance"] = 0.0
        return cls(**published | changes)


def checked_priors(priors: Any) -> Priors:
    """The argument ``priors=``."""
    if not isinstance(priors, Priors):
        raise InputError(f"priors must be an xexdf.Priors, such as Priors.paper(), not a {type(priors).__name__}.")
    return priors


def _checked(name: str, value: Any) -> float | tuple[float, ...]:
    positive = not name.endswith(("_mean", "_location"))
    kind = "positive" if positive else "finite"
    shapes: list[tuple[int, ...]]
    if name.startswith("precision"):
        shapes, wanted = [(2,)], "a pair of positive numbers (shape, rate)"
    elif name == "occurrence_curve_variance":
        shapes, wanted = [()], "0 or a positive number"
    elif name.startswith("occurrence"):
        shapes, wanted = [(), (4,)], f"one {kind} number, or four"
    else:
        shapes, wanted = [()], f"a {kind} number"
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    too_low = (numbers < 0 if name == "occurrence_curve_variance" else numbers <= 0).any()
    if numbers.shape not in shapes or not np.isfinite(numbers).all() or (positive and too_low):
        raise InputError(f"Priors: {name} must be {wanted}, not {value!r}.")
    return tuple(np.broadcast_to(numbers, shapes[-1]).tolist()) if shapes[-1] else float(numbers)
