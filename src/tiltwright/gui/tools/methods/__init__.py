"""The methods that run from a form."""
