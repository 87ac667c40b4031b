"""One click: the chain of methods that suits the series. docs/methods.md describes it. Internal."""
