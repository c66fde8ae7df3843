"""The Krylov methods, and the process and projected problem that they share."""
