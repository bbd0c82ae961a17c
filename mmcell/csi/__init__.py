"""What the base station believes: covariance estimators, training, feedback, and their cost."""
