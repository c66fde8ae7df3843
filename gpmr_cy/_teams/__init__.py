"""The processes that solve one system together: one alone, or the ranks of a communicator."""

from .mpi import MpiTeam, communicator, team_of
from .team import Interrupted, Team

__all__ = ["Interrupted", "MpiTeam", "Team", "communicator", "team_of"]
