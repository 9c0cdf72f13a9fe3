"""The one predictor-corrector loop, which follows every kind of curve."""
