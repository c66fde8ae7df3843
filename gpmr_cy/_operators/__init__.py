"""The block operator, and its transformation to the form that the methods solve."""
