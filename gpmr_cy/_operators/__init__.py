"""The block operator, its set-up, and its transformation to the form that the methods solve."""
