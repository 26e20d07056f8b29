"""What every result is: the contract of a model, fits, bootstraps, tests, reports and files."""
