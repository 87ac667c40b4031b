"""The Series tab: opening, describing, saving and watching a series."""
