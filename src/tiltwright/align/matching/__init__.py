"""Projection matching (Tran et al. 2014, section 2). Internal."""
