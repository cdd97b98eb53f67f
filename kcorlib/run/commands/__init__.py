"""The commands other than `report`, `tables` and `init`, a module each."""
