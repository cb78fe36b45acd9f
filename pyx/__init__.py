"""The compiled core: everything that runs once per iteration."""
