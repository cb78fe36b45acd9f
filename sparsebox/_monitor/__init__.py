"""The callback, the history, the progress line and Ctrl-C."""
