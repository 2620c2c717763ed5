"""Only for old pickles, which name a module in this folder."""
