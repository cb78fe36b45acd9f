"""One file for each row of the driver's table. No route imports another."""
