"""The figures of `hpcring fss` and `hpcring report`. Each function returns a figure, and writes nothing."""
