"""Sleep apnea screening on small devices."""
