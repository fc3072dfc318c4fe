"""Which trial to run next. The only package that drives Optuna."""
