# Its functions are for other compiled modules only; see line_search.pxd.
