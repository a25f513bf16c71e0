"""The file format: its writers, its reader, checkpoints and the lock."""
