"""The least-cost schedule: searched for on a surrogate, verified on the full model."""
