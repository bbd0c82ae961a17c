"""From soundings to covariances: estimators, fitting and tracking."""
