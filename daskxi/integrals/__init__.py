"""DR and RR as integrals over the window."""
