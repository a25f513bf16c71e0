"""What a user reads and sees: the text and figures of a fit, and the page of `hpcring report`.

The numbers all come from hpcring/analysis. `page.py` puts the report together, and `fss.py` and `decay.py`
are the two public fitting functions, whose results can print and draw themselves.
"""
