"""Speed and memory, as ratios to a peer in the same run: `make bench`, or `make bench ONLY=name`."""
