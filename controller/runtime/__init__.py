"""The engine and its slot loop, with topology changes and the migration of saved states."""
