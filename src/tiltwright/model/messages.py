"""Sentences for the user, who knows one option as an argument, as a flag or as a place in the window."""

from typing import Literal, Self

Audience = Literal["python", "command", "window"]
MessageKind = Literal["", "ignored", "doubt", "disagreement", "given", "found", "unrepeatable", "plugin"]


class Message(str):
    """As a string it is worded for Python. Code goes by its `kind`, never by its words."""

    kind: MessageKind
    command: str
    window: str

    def __new__(cls, text: str, command: str = "", window: str = "", kind: MessageKind = "") -> Self:
        message = super().__new__(cls, text)
        message.kind, message.command, message.window = kind, command or str(text), window or str(text)
        return message


def joined(*parts: str, kind: MessageKind = "") -> Message:
    """One message from several parts. An f-string would keep only their wording for Python."""
    command, window = (worded(part, "command") for part in parts), (worded(part, "window") for part in parts)
    return Message("".join(parts), "".join(command), "".join(window), kind)


def worded(text: str, audience: Audience) -> str:
    return getattr(text, audience, str(text))


def kind_of(text: str) -> MessageKind:
    return text.kind if isinstance(text, Message) else ""


WITH_ANGLES = Message("with `angles`", "with --angles", "in the Open stage")
WITH_PIXEL_SIZE = Message("with open_series' `pixel_size`", "with align's --pixel-size", "in the Open stage")
