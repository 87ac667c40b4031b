"""The dock that lists many series."""
