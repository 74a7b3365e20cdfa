"""The sub-optimal Kalman filter: an error field that is advected and grows, and the analysis."""
