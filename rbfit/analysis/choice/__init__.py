"""Which model a record wants: what the data show (`evidence`), what follows from it (`proposal`), and the fit."""
