"""Methods joined to the verifier, so that a solve with its verdict is one compiled call."""
