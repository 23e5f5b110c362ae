"""scikit-learn estimators for event data and exact data."""

__version__ = "0.1.0"
