"""Loading results, averaging them over seeds, and fitting them with `scaling`. Nothing here draws."""
