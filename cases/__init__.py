"""Problems that both the tests and the benchmarks run, so that neither imports the other."""
