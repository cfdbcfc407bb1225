"""Sequential Monte Carlo on arrays. Points are normal scores, in which every prior is a standard normal."""
