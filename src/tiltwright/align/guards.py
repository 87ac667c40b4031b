"""Guards: the places where `auto` departs from its plain course. benchmarks/ablate.py measures what each is worth."""

switched_off: set[str] = set()
applied: set[str] = set()
"""The guards that have applied since this was last cleared. Switching off any other would change nothing."""


def guard(name: str, applies: object) -> bool:
    if applies:
        applied.add(name)
    return bool(applies) and name not in switched_off
