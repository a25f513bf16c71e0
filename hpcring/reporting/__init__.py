"""What a user reads and sees: the wording of fits, the figures, and the page of `hpcring report`."""
