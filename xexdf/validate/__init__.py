"""Cross-validation, scores, and the evidence behind modelling choices."""
