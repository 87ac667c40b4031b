"""The report's line plots, as SVG. Loading matplotlib for them would add a tenth to the time of a short alignment."""

from collections.abc import Iterator, Mapping
from html import escape

import numpy as np

from tiltwright.model.arrays import Array, Mask

WIDTH, HEIGHT = 440, 240
LEFT, RIGHT, TOP, BOTTOM = 70, 428, 20, 196
COLOURS = ("#1f6fb2", "#d9730d")
MARK = "#cf222e"
MOST_DOTS = 100


def line_plot(x_label: str, y_label: str, lines: Mapping[str, tuple[Array, Array]], ringed: Mask | None = None) -> str:
    """Each named line is (x, y). NaN leaves a gap. The `ringed` points of the first line are marked."""
    xs, ys = (np.concatenate([np.asarray(line[at], float) for line in lines.values()]) for at in (0, 1))
    across, up = _Axis(xs, LEFT, RIGHT), _Axis(ys, BOTTOM, TOP)
    parts = [f'<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="black"/>']
    for x, label in across.ticks():
        parts += [f'<path d="M{x:.1f} {BOTTOM}v4" stroke="black"/>', _text(label, x, BOTTOM + 18)]
    for y, label in up.ticks():
        parts += [f'<path d="M{LEFT} {y:.1f}h-4" stroke="black"/>', _text(label, LEFT - 7, y + 4, "end")]
    parts.append(_text(x_label, (LEFT + RIGHT) / 2, HEIGHT - 6))
    parts.append(f'<g transform="rotate(-90)">{_text(y_label, -(TOP + BOTTOM) / 2, 14)}</g>')
    spacing = 22 + 8 * max(map(len, lines))
    for at, ((name, line), colour) in enumerate(zip(lines.items(), COLOURS, strict=False)):
        legend = _text(name, RIGHT - spacing * (len(lines) - at - 0.5), TOP - 6) if len(lines) > 1 else ""
        parts.append(f'<g fill="{colour}">{legend}{_line(across.place(line[0]), up.place(line[1]), colour)}</g>')
    if ringed is not None:
        first = next(iter(lines.values()))
        for x, y in zip(across.place(first[0][ringed]), up.place(first[1][ringed]), strict=True):
            parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="6" fill="none" stroke="{MARK}" stroke-width="2"/>')
    size = f'width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
    body = f'<path d="M0 0H{WIDTH}V{HEIGHT}H0" fill="white"/>' + "".join(parts)
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">{body}</svg>'


class _Axis:
    """The map from values to the picture's coordinates."""

    def __init__(self, values: Array, start: float, end: float) -> None:
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        margin = 0.05 * max(np.ptp(known), 1e-4 * abs(known).max()) or 1.0
        self._low, self._high, self._start, self._end = known.min() - margin, known.max() + margin, start, end

    def place(self, values: Array) -> Array:
        return self._start + (np.asarray(values) - self._low) / (self._high - self._low) * (self._end - self._start)

    def ticks(self) -> Iterator[tuple[float, str]]:
        """Up to seven round values: where they are, and their labels."""
        least = (self._high - self._low) / 7
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        values = step * np.arange(np.ceil(self._low / step), np.floor(self._high / step) + 1)
        return zip(self.place(values), (f"{value:z.7g}" for value in values), strict=True)


def _line(xs: Array, ys: Array, colour: str) -> str:
    known = np.isfinite(ys)
    joined = np.r_[False, known[:-1]]
    points = list(zip(xs[known], ys[known], joined[known], strict=True))
    path = "".join(f"{'L' if is_joined else 'M'}{x:.1f} {y:.1f}" for x, y, is_joined in points)
    dots = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.8"/>' for x, y, _ in points if len(xs) < MOST_DOTS)
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.2"/>{dots}'


def _text(words: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'
