"""Options, the restart loop, stopping, hooks, verification and the result."""
