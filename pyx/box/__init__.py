"""The iterate, the projected path, line searches and stopping tests for problems with bounds."""
