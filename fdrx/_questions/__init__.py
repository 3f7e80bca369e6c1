"""Two questions that simulation answers: `fdrx.audit` and `fdrx.sample_size`."""
