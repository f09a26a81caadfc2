"""One way through a fit: `problem`, `search` by `descent`, `uncertainty`, `checks`. `fit.py` takes it in that order."""
