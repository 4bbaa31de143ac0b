"""One View for each type of result: its blocks, its JSON and its figure."""
