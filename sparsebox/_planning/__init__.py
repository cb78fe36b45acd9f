"""How `auto` chooses: measurements of the matrix, estimated costs, and forecasts from the progress."""
