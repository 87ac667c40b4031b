"""The outlines of `align --ignore`."""

from tiltwright.model.errors import InputError
from tiltwright.workflow.project.masks import Outline


def parse_outline(text: str) -> Outline:
    """VIEW:COLUMN,ROW,RADIUS, or VIEW: and the corners' columns and rows in turn. The view is counted from 1."""
    view, _, values = text.partition(":")
    try:
        return int(view) - 1, [float(each) for each in values.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(
            f"Cannot read --ignore {text!r}. Give a view and a circle in it, such as 21:300,180,40."
        ) from error
