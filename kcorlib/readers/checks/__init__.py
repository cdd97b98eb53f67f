"""Whether counts that were read correctly mean what KCOR needs them to."""
