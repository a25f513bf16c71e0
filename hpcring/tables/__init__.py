"""From text tables to labelled columns of numbers, and back. Nothing here knows any physics."""
