"""The paper's spindown."""
