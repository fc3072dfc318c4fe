"""Runs a paper's studies, and draws its tables and figures with the paper's values beside ours."""
