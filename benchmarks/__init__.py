"""Speed, memory and true error, each beside a peer in the same run: `python -m benchmarks`."""
