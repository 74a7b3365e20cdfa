"""From innovations and their covariance to an increment and new errors."""
