"""Independent solutions and small projects for the tests and benchmarks."""
