"""Least-squares registration of neighbouring views (Tran et al. 2014, section 1). Internal."""
