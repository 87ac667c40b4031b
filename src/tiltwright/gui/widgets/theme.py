"""Colours that read well in napari's dark and light themes, and to colour-blind eyes."""

from dataclasses import dataclass

from napari.utils.theme import get_theme

from tiltwright.gui.shell.document_state import DocumentState

LIGHT_LINES = ("#0072b2", "#d55e00", "#009e73", "#a8488a", "#a07800", "#555555")
DARK_LINES = ("#56b4e9", "#e69f00", "#2fd0a0", "#e08fc0", "#f0e442", "#bbbbbb")


@dataclass(frozen=True)
class Colours:
    background: str
    text: str
    faint: str
    selected: str
    raised: str
    card: str
    lines: tuple[str, ...]
    verdicts: dict[str, str]


def colours(state: DocumentState) -> Colours:
    theme = get_theme(state.theme)
    dark = theme.type == "dark"
    verdicts = ("#4cd08a", "#f0c040", "#ff7070") if dark else ("#13743f", "#8a6100", "#c01c28")
    return Colours(
        theme.background.as_hex(),
        theme.text.as_hex(),
        "#8b929c" if dark else "#77716f",
        theme.current.as_hex(),
        theme.foreground.as_hex(),
        "#1b1d23" if dark else "#ffffff",
        DARK_LINES if dark else LIGHT_LINES,
        dict(zip(("good", "doubtful", "poor"), verdicts, strict=True)),
    )
