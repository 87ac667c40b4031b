"""Opening, saving and recovering a series."""
