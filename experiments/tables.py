"""Prints rows as a Markdown table, each as soon as it is known."""


def markdown(rows):
    for position, row in enumerate(rows):
        if not position:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)
    print()
