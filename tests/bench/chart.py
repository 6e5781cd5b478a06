"""A bar chart as SVG."""

from html import escape

WIDTH, LABELS, LONGEST_BAR, ROW, TOP = 640, 130, 420, 32, 48


def bar_chart(title, unit, values):
    """The first value is ours, and stands out."""
    height = TOP + ROW * len(values) + 8
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" '
             f'width="{WIDTH}" font-family="sans-serif" font-size="14" fill="#1f2937">',
             f'<rect width="{WIDTH}" height="{height}" fill="#fff"/>',
             f'<text x="12" y="26" font-weight="bold">{escape(title)}</text>']
    for row, (name, value) in enumerate(values.items()):
        y, length = TOP + ROW * row, LONGEST_BAR * value / max(values.values())
        parts += [f'<text x="{LABELS - 10}" y="{y + 16}" text-anchor="end">{escape(name)}</text>',
                  f'<rect x="{LABELS}" y="{y}" width="{length:.1f}" height="22" '
                  f'fill="{"#9ca3af" if row else "#2563eb"}"/>',
                  f'<text x="{LABELS + length + 8:.1f}" y="{y + 16}">{value:.1f} {unit}</text>']
    return "\n".join([*parts, "</svg>", ""])
