"""What the skew t's two likelihoods share: `skew_t` for plain rows, and `scalar` for the rest."""
