"""`rollback`, `rename` and `forget`: runs that a person starts in order to mend a store."""
