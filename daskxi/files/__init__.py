"""Files as astronomers have them, one module for each format. Readers give plain arrays."""
