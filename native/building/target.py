"""What a kernel may ask about the processor that it is built for. The build sets the values."""

# Whether each lane of a vector can be shifted by its own number of bits. SSE2 alone cannot.
HAS_LANE_SHIFTS = True
# Whether a vector instruction can leave some lanes as they are, at no cost (AVX-512).
HAS_MASKS = False
