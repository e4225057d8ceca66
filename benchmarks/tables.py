"""Printing results as Markdown."""


def table(rows):
    """Print each row, a dict by column, as soon as it is measured."""
    for position, row in enumerate(rows):
        header = [row, ["---"] * len(row)] if position == 0 else []
        for line in (*header, row.values()):
            print(f"| {' | '.join(map(str, line))} |", flush=True)
    print()
