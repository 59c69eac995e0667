"""Cross-validation, scores, and the evidence behind modelling choices.

The names in ``__all__`` are public. docs/validation.md and docs/choices.md show how to use them.
"""

from xexdf.validate.cross_validation import cross_validate
from xexdf.validate.sensitivity import basis_sensitivity, occurrence_sensitivity
from xexdf.validate.spatial import variogram
from xexdf.validate.tables import classification_table, held_out_qq, pooled_table, reliability, table1
from xexdf.validate.thresholds import mean_residual_life, parameter_stability

__all__ = [
    "basis_sensitivity",
    "classification_table",
    "cross_validate",
    "held_out_qq",
    "mean_residual_life",
    "occurrence_sensitivity",
    "parameter_stability",
    "pooled_table",
    "reliability",
    "table1",
    "variogram",
]
