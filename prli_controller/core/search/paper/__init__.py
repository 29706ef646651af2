"""The paper's method: its dithers, oracles, optimizers and guarantees."""
