"""The long run: branches of equilibria and cycles, their special points, seasons and chaos."""
